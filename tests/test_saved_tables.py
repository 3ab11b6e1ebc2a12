"""What `ploop pair` and `ploop assign` save is the table that they read, or they say where not."""

import json
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from file_writers import WRITERS
from test_round_trips import assert_read_back, table_for

from ploop import design, read_table
from ploop.__main__ import main

FIXTURES = Path(__file__).parent / "files"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pair(capsys):
    """Pair a file on one column, and give what was said on standard error."""

    def pair(name, covariate, *flags):
        output = ["--column", "match", "--output", "pairs.csv", "--overwrite"]
        assert main(["pair", name, "--covariates", covariate, *output, *flags]) == 0
        return capsys.readouterr().err

    return pair


@pytest.mark.parametrize("suffix", WRITERS)
def test_any_table_in_any_format_passes_through_both_commands(pair, capsys, suffix):
    WRITERS[suffix](table_for(suffix, seed=6).head(40), name := f"list.{suffix}")
    table = read_table(name)
    said = pair(name, "Y")
    assert (
        main(
            [
                "assign",
                "pairs.csv",
                "--pair",
                "match",
                "--random-state",
                "3",
                "--output",
                "arms.csv",
            ]
        )
        == 0
    )
    assert "saved file" not in said + capsys.readouterr().err

    table = table.assign(match=design.pair(table, covariates=["Y"]))
    table = table.assign(treated=design.assign(table, pair="match", random_state=3))
    assert_read_back(read_table("arms.csv"), table, rtol=0)


MARKS = {
    "stored": [1.125, 2.25, 3.375, 987],
    "three places": [1.234, 2.345, 3.456, 100],
    "typed": ["1,5", "2,5", "3,5", "4,5"],
    "both": ["1,5", 2.125, 3, "n/a"],
}


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("suffix", ["xlsx", "ods", "json"])
def test_stored_numbers_beside_decimal_commas(pair, suffix, decimal):
    WRITERS[suffix](pd.DataFrame(MARKS), name := f"list.{suffix}")
    assert not pair(name, "stored", *(["--decimal", decimal] if decimal else []))
    table = read_table(name, decimal=decimal)
    assert table["three places"].tolist() == MARKS["three places"] and table["both"][1] == 2.125
    with pytest.warns(match="decimal comma") if decimal is None else nullcontext():
        for again in {decimal, None}:
            assert_read_back(read_table("pairs.csv", decimal=again)[list(table)], table, rtol=0)


def test_json_keeps_its_cells(pair):
    records = [{"id": "007", "fee": "$5", "x": 1}, {"id": "008", "fee": None, "x": 2.5}]
    Path("list.json").write_text(json.dumps(records))
    assert not pair("list.json", "x")
    assert Path("pairs.csv").read_text().split() == ["id,fee,x,match", "007,$5,1,1", "008,,2.5,1"]


def test_durations_and_time_zones(pair):
    moments = pd.to_datetime(["2024-01-01", "2024-07-01"]).tz_localize("Europe/Berlin")
    spans = {"long": pd.to_timedelta([25, -0.5], "h"), "short": pd.to_timedelta([1.5, 60], "s")}
    pd.DataFrame({"x": [1, 2], "at": moments, **spans}).to_parquet("list.parquet")
    assert not pair("list.parquet", "x")
    assert Path("pairs.csv").read_text().splitlines()[1:] == [
        "1,2024-01-01 00:00:00+01:00,25:00:00,00:00:01.5,1",
        "2,2024-07-01 00:00:00+02:00,-00:30:00,00:01:00,1",
    ]


def test_codes_that_become_blanks_are_named(pair):
    codes = pd.DataFrame({"x": [1, 2, 3, 4], "a": [5, 6, -99, 7], "b": [1, 8, 2, 3]})
    codes["unused"] = [1, 2, None, 3]
    described = {"a": {-99: "Refused"}, "unused": {-99: "Refused"}}
    declared = {"b": [8], "unused": [8]}
    pyreadstat.write_sav(codes, "a.sav", variable_value_labels=described, missing_ranges=declared)
    assert "In 'a', 'b', the saved file has blanks" in pair("a.sav", "x")
    assert_read_back(read_table("pairs.csv").iloc[:, :-1], read_table("a.sav"), rtol=0)
    assert "In 'b', the saved file has blanks" in pair("a.sav", "x", "--no-value-labels")

    codes.to_stata("a.dta", write_index=False, value_labels={"unused": {2147483622: "Refused"}})
    assert "In 'unused', the saved file has blanks" in pair("a.dta", "x")


def test_all_that_an_r_table_loses_is_named(pair):
    shutil.copy(FIXTURES / "classes.rds", "list.rds")
    said = pair("list.rds", "falling")
    assert "In 'day', 'letter', 'tagged', the saved file has blanks for codes" in said
    assert "In 'no_zone', the saved file has times in UTC" in said
    assert "In 'square', the saved file has blanks for cells" in said
    assert "read back" not in said
    assert pd.read_csv("pairs.csv")["berlin"][0] == "2024-01-01"


@pytest.mark.parametrize(
    "labels, words",
    [
        (["NA", "north", "south", "north"], "In 'label', the saved file is read back with other"),
        (["1.0", "1", "2", "2"], "In 'label', the saved file is read back with other"),
        (["Ash", "Elm", "Oak", "Total"], "4 rows of data, but is read back with 3"),
        (["1,234", "2", "3", "4"], "cannot be read back.*--decimal"),
    ],
)
def test_text_that_csv_cannot_hold_is_named(pair, labels, words):
    pd.DataFrame({"label": labels, "x": [1, 2, 3, 5]}).to_parquet("list.parquet")
    assert re.search(words, pair("list.parquet", "x"))


def test_the_saved_file_takes_the_flags_of_its_original(pair):
    Path("list.csv").write_text("город;x\nОмск;1.250\nОрск;980\n", encoding="cp1251")
    assert not pair("list.csv", "x", "--file-encoding", "cp1251", "--decimal", ",")
    again = read_table("pairs.csv", encoding="cp1251", decimal=",")
    assert again.to_dict("list") == {"город": ["Омск", "Орск"], "x": [1250, 980], "match": [1, 1]}
