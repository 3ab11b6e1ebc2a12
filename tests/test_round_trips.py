"""A random synthetic table, written in any format and dialect, is read back as it was."""

import cProfile
import csv
from itertools import product

import numpy as np
import pandas as pd
import pytest
from file_writers import WRITERS, wrapped
from numpy.testing import assert_allclose

from ploop import read_table

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

PLAIN_WORDS = ["north", "New York", "a,b", "c;d", "x|y", "O'Neil", 'the "best"', "#3 ward", "<5"]
WORDS = [*PLAIN_WORDS, "Köln", "São Tomé", "北京", "two\nlines"]


def random_table(rng, words=WORDS, kinds=("count", "measure", "long", "label", "day")):
    """An id and a measure, then other columns of these kinds, some with missing values."""
    n = int(
        rng.choice([4, 11, 40, 230], p=[0.3, 0.3, 0.3, 0.1])
    )  # the last is more than is sniffed
    makers = {
        "count": lambda: rng.integers(-5, 10 ** rng.integers(1, 10), n),
        "measure": lambda: rng.normal(0, 10.0 ** rng.integers(0, 6), n).round(rng.integers(1, 4)),
        "long": lambda: rng.normal(0, 10.0 ** rng.integers(-2, 9), n),
        "label": lambda: rng.choice(rng.choice(words, 3), n),
        "day": lambda: pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 3e4, n), "D"),
    }
    table = pd.DataFrame({"ID": rng.permutation(n), "Y": rng.integers(-99, 99, n) + 0.25})
    for j, kind in enumerate(rng.choice(kinds, rng.integers(2, 7))):
        gaps = rng.random(n) < rng.choice([0, 0.3])
        gaps[rng.integers(n)] = False
        table[f"{kind[:5].upper()}{j}"] = pd.Series(makers[kind]()).mask(gaps)
    return table


def assert_read_back(read, table, rtol):
    assert list(read) == list(table) and len(read) == len(table)
    for name, column in table.items():
        assert read[name].isna().tolist() == column.isna().tolist(), name
        if column.dtype.kind in "if":
            assert read[name].dtype.kind in "if", name
            assert_allclose(read[name], column, rtol=rtol, atol=rtol, err_msg=name)
        else:
            assert read[name].dropna().tolist() == column.dropna().tolist(), name


def table_for(suffix, seed):
    """A random table that this format's writer can hold."""
    narrow = suffix in ("old.dta", "por", "v5.xpt")  # formats from before Unicode
    kinds = ("count", "measure", "long", "label") + (
        () if suffix.endswith(("rds", "rda")) else ("day",)
    )
    words = [word for word in PLAIN_WORDS if not {*word} & {*"|#"}] if narrow else WORDS
    return random_table(np.random.default_rng([seed, *suffix.encode()]), words, kinds)


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format(tmp_path, suffix):
    for seed, wrapping in enumerate([None, "zip", ["gz", "bz2", "xz"][len(suffix) % 3]]):
        table = table_for(suffix, seed)
        path = tmp_path / f"{seed}.{suffix}"
        WRITERS[suffix](table, path)
        assert_read_back(read_table(wrapped(path, wrapping) if wrapping else path), table, 1e-13)


@pytest.mark.parametrize("separator, decimal", list(product(",;\t| ", ".,")))
def test_every_dialect_of_text(tmp_path, separator, decimal):
    for seed in range(4):
        rng = np.random.default_rng([seed, ord(separator), ord(decimal)])
        table = random_table(rng)
        dialect = {
            "lineterminator": str(rng.choice(["\n", "\r\n"])),
            "quoting": int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
            "na_rep": str(
                rng.choice(["NA", ".", "NULL", "#N/A", "NA" if separator == " " else ""])
            ),
        }
        title = str(rng.choice(["", "", "A synthetic trial\n\n"]))
        text = title + table.to_csv(index=False, sep=separator, decimal=decimal, **dialect)
        path = tmp_path / f"{seed}.txt"
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))
        assert_read_back(read_table(wrapped(path, "gz") if seed == 0 else path), table, rtol=0)


@pytest.mark.parametrize("separator, decimal", [(",", "."), (";", ",")])
def test_leading_zeros_cost_no_digits(tmp_path, separator, decimal):
    cells = ["000000000000000012.5", "0.000000000000000012345", "-00000000000000000000007.25"]
    rows = "".join(f"{i}{separator}{c.replace('.', decimal)}\n" for i, c in enumerate(cells))
    (tmp_path / "trial.csv").write_text(f"id{separator}y\n{rows}")
    assert read_table(tmp_path / "trial.csv")["y"].tolist() == [12.5, 1.2345e-17, -7.25]


def wide_table(n_columns):
    kinds = [[1, 2, 3], [0.5, None, 1.25], ["a", "b", "a"]]
    return pd.DataFrame({f"V{j}": kinds[j % 3] for j in range(n_columns)})


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json", "sav"])
def test_the_work_is_linear_in_the_columns(tmp_path, suffix):
    write = WRITERS.get(suffix, lambda table, path: table.to_csv(path, index=False))
    calls = []
    for n_columns in (3, 24, 96):  # the first does the imports
        write(wide_table(n_columns), path := tmp_path / f"a.{suffix}")
        with cProfile.Profile() as profile:
            read_table(path)
        calls.append(sum(entry.callcount for entry in profile.getstats()))
    assert calls[2] <= 4 * calls[1]


def test_a_transport_file_that_is_read_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("ploop._files.statistical.COLUMNS_AT_ONCE", 4)
    WRITERS["xpt"](wide_table(10), tmp_path / "a.xpt")
    assert_read_back(read_table(tmp_path / "a.xpt"), wide_table(10), rtol=0)


def test_a_row_longer_than_any_cell_may_be(tmp_path):
    table = pd.DataFrame({f"{j}{'n' * 5000}": [j, 1] for j in range(30)})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert_read_back(read_table(tmp_path / "a.csv"), table, rtol=0)
