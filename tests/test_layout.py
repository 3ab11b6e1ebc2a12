"""The package's folders are its architecture: each imports only from those before it."""

import ast
import re
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "ploop"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.stem != "_modidx")
# Whatever is not named here (plots, simulation, design, the report, the command) comes last.
LAYERS = [
    "_arrays",
    "_errors",
    "_parallel",
    "_learners",
    "_method",
    "_fitting",
    "_exact",
    "_contrasts",
    "_files",
    "_trial",
    "_analysis",
]


def layer(module):
    part = [*module.split("."), ""][1]
    return LAYERS.index(part) if part in LAYERS else len(LAYERS)


def imported(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_from_earlier_layers(path):
    own = layer(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    for name in imported(path):
        library = name.partition(".")[0]
        assert library not in ("nbdev", "fastcore")
        assert library != "pandas" or own >= LAYERS.index("_files")
        assert library != "ploop" or layer(name) <= own or name == "ploop.__version__", name


def test_no_folder_holds_more_than_twenty_modules():
    counts = Counter(path.parent for path in MODULES if path.stem != "__init__")
    assert {folder: n for folder, n in counts.items() if n > 20} == {}


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_the_internals_mirror_the_package(path):
    source = re.search(r"File to edit: [./]*nbs/(\S+)\.ipynb", path.read_text())
    assert source or path.stem == "__init__"
    if source and source[1].startswith("internals/"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        assert source[1].split("/")[1:] == [part.strip("_") for part in parts]
