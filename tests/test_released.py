"""A program written against any release keeps working, and keeps its numbers."""

import json
from functools import cache
from pathlib import Path

import pytest
import released

FROZEN = {
    path.stem.removeprefix("released_"): json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("released_*.json"))
}
CASES = released.analyses()
# What a record says of the software that made it, and not of the trial.
PROVENANCE = {"version", "dependencies", "record_format"}


def each(part):
    return [(version, name) for version, frozen in FROZEN.items() for name in frozen.get(part, ())]


@cache
def values(name):
    return released.values(*CASES[name])


def assert_kept(before, now, where="record"):
    """Every key is still there with its value. Others may have joined."""
    if isinstance(before, dict):
        for key in before.keys() - PROVENANCE:
            assert_kept(before[key], now[key], f"{where}.{key}")
        assert before.keys() <= now.keys(), where
    elif isinstance(before, list):
        for old, new in zip(before, now, strict=True):
            assert_kept(old, new, where)
    else:
        expected = pytest.approx(before, rel=1e-9) if isinstance(before, float) else before
        assert now == expected, where


@pytest.mark.parametrize(("version", "name"), each("names"))
def test_names_and_arguments(version, name):
    now = released.arguments(released.public_objects()[name])
    before = FROZEN[version]["names"][name]
    if (version, name) == ("0.1.0", "estimate"):  # "auto" is "pooled" where values are promised
        now = [[n, kind, "'pooled'" if n == "variance" else default] for n, kind, default in now]
    positional = [argument for argument in before if argument[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert all(argument in now for argument in before)
    assert all(default is not None for *_, default in (a for a in now if a not in before))


@pytest.mark.parametrize("version", FROZEN)
def test_flags(version):
    assert set(FROZEN[version]["flags"]) <= set(released.flags())


@pytest.mark.parametrize("version", FROZEN)
def test_the_record_keeps_its_keys_and_their_values(version):
    assert_kept(FROZEN[version]["record"], json.loads(json.dumps(released.record())))


@pytest.mark.parametrize("version", [v for v in FROZEN if "records" in FROZEN[v]])
def test_so_do_the_records_of_every_other_kind(version):
    assert_kept(FROZEN[version]["records"], released.records())


@pytest.mark.parametrize(("version", "name"), each("values"))
def test_values(version, name):
    assert values(name) == pytest.approx(FROZEN[version]["values"][name], rel=1e-9)
