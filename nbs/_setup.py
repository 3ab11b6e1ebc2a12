"""Set up a page of the book. A hidden cell runs this file: ``%run ../_setup.py``.

The page can then import from benchmarks/, and show warnings and errors by simply causing them.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

from IPython.core.getipython import get_ipython

import ploop


def _show(kind: type, message: object) -> None:
    """Print as Python does, but without the file names, which differ from run to run."""
    print(f"{kind.__name__}: {message}", flush=True)


def _show_warning(message: object, category: type, *place: object) -> None:
    _show(category, message)


def _show_error(shell: Any, kind: type, error: Exception, *trace: object, **options: Any) -> None:
    _show(kind, error)


def _go_on_after_an_expected_error(result: Any) -> None:
    expected = "#| error: true" in result.info.raw_cell
    if expected and isinstance(result.error_in_exec, ploop.DataError):
        result.error_in_exec = None


def _set_up(shell: Any) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    warnings.simplefilter("always", ploop.DataWarning)
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    shell.set_custom_exc((ploop.DataError,), _show_error)
    shell.events.register("post_run_cell", _go_on_after_an_expected_error)


_set_up(get_ipython())
