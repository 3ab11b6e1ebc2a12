import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds other people's trials and reference values."""
    if not (SHARED / "reference.json").exists():
        pytest.skip("the real trials are not distributed with ploop, and ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference.json").read_text())
