"""Every option that a message about a file advises is followed, and cures its case."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import rdata
from file_writers import WRITERS, for_r

from ploop import read_table
from ploop.__main__ import main
from ploop._errors import collected_warnings

TRIAL = pd.DataFrame(
    {
        "pair": [1, 1, 2, 2, 3, 3],
        "arm": ["treated", "control"] * 3,
        "y": [1250, 980, 2500, 900, 1750, 820],
    }
)
EFFECT = (270 + 1600 + 930) / 3
PILOT = TRIAL.assign(y=[1, 2, 3, 5, 4, 4])
IN_THOUSANDS = ["1.250", "980", "2.500", "900", "1.750", "820"]
DESIGN = "--outcome y --treatment arm --pair pair --json"


def text(table, encoding="utf-8", before="", **options):
    content = before + table.to_csv(index=False, **options)
    return lambda path: path.write_bytes(content.encode(encoding))


def workbook(hidden=None, **sheets):
    def write(path):
        with pd.ExcelWriter(path) as book:
            for name, table in sheets.items():
                table.to_excel(book, sheet_name=name, index=False)
            if hidden:
                book.sheets[hidden].sheet_state = "hidden"

    return write


def spss_in_latin1(path):
    pyreadstat.write_sav(TRIAL.assign(site="Kxln"), path)
    path.write_bytes(path.read_bytes().replace(b"Kxln", "Köln".encode("latin1")))


def two_frames(path):
    rdata.write_rda(path, {"pilot": for_r(PILOT), "Final": for_r(TRIAL)})


def labelled(labels):
    return lambda path: TRIAL.to_stata(path, write_index=False, value_labels={"y": labels})


# The file, and the flags that the message names. A value in brackets is for the user to supply.
CASES = {
    "thousands.csv": (text(TRIAL.assign(y=IN_THOUSANDS), sep=";"), "--decimal ','"),
    "thousands.xlsx": (workbook(Data=TRIAL.assign(y=IN_THOUSANDS)), "--decimal ','"),
    "thousands.json": (lambda p: WRITERS["json"](TRIAL.assign(y=IN_THOUSANDS), p), "--decimal ','"),
    "list beside points.csv": (text(TRIAL.assign(x=0.5, of="1,2"), sep=";"), "--decimal '.'"),
    "list beside thousands.csv": (text(TRIAL.assign(x=1.125, of="1,2")), "--decimal '.'"),
    "cyrillic.csv": (text(TRIAL.assign(site="Омск"), "cp1251"), "--file-encoding [cp1251]"),
    "latin.sav": (spss_in_latin1, "--file-encoding [latin1]"),
    "colons.txt": (
        text(TRIAL.assign(**{"n,m": ["1,2"] * 5 + ["1,2,3"]}), sep=":"),
        "--separator [:]",
    ),
    "preamble.csv": (text(TRIAL, before="item,value\n" + "visit,1\n" * 8), "--header-row [10]"),
    "two sheets.xlsx": (workbook(Pilot=PILOT, Final=TRIAL), "--sheet [Final]"),
    "two sheets.ods": (workbook(Pilot=PILOT, Final=TRIAL), "--sheet [Final]"),
    "hidden.xlsx": (workbook("Final", Pilot=PILOT, Final=TRIAL), "--sheet [Final]"),
    "two frames.rda": (two_frames, "--sheet [Final]"),
    "top code.dta": (labelled({2500: "Not measured"}), "--no-value-labels"),
    "no catalog.xpt": (
        lambda path: pyreadstat.write_xport(TRIAL, path, variable_format={"y": "FEE"}),
        "--no-value-labels",
    ),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(shlex.split(command))
        printed, said = capsys.readouterr()
        return (printed if status == 0 else None), said

    return run


@pytest.mark.parametrize("name", CASES)
def test_the_advised_flag_cures_its_case(run, name):
    write, advice = CASES[name]
    write(Path(name))
    _, said = run(f"'{name}' {DESIGN}")
    assert re.sub(r" \[.*\]", "", advice) in said
    printed, said = run(f"'{name}' {DESIGN} {re.sub(r'[][]', '', advice)}")
    assert json.loads(printed)["estimate"] == pytest.approx(EFFECT)
    assert not said or (name == "top code.dta" and "counts as a value" in said)


def test_the_advised_header_row(run):
    Path("a.csv").write_text("\n1,2\n5,3\n7,4\n9,3\n")
    assert "--header-row 2" in run("a.csv --outcome 1 2")[1]
    assert json.loads(run("a.csv --outcome 1 2 --json --header-row 2")[0])["estimate"] == 11 / 3


def test_the_advice_of_the_planning_commands(run):
    Path("a.csv").write_text("pair,x\n1,1\n2,2\n3,4\n4,8\n5,9\n")
    command = "pair a.csv --covariates x --output b.csv"
    assert "--column" in run(command)[1]
    assert "--block" in run(command + " --column match")[0]
    assert "--overwrite" in run(command + " --column match")[1]
    assert run(command + " --column match --overwrite")[0]
    assert run("assign b.csv --pair match --random-state 1 --output c.csv")[0]
    assert run("c.csv --outcome x --treatment treated --block match")[0]


WORDS = pd.DataFrame({"id": list("abcdef"), "arm": ["T", "C"] * 3, "cured": ["yes", "no"] * 3})
CODEBOOK = pd.DataFrame({"name": list(TRIAL), "meaning": ["the pair", "the arm", "the score"]})


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_sheet_of_words_is_a_table_and_a_codebook_is_not(run, suffix):
    workbook(Pilot=TRIAL, Final=WORDS)(path := Path(f"a.{suffix}"))
    assert "tables on 'Pilot', 'Final'. Choose one with --sheet" in run(f"{path} {DESIGN}")[1]
    for table in (TRIAL, WORDS):
        workbook(Codebook=CODEBOOK, Data=table)(path)
        with collected_warnings() as said:
            assert read_table(path).to_dict("list") == table.to_dict("list") and not said


REPORTED = {
    "text_sheet_passed_over.xlsx --outcome cured --complete --sheet Final": 0.25,
    "descending.rds --outcome y --pair pair --covariates rank": -0.180,
    "durations.xlsx --outcome y --complete --covariates stay": 2.306,  # as with its hours
    "workspace_glm.RData --outcome y --complete": 1.677,
    "workspace_function.RData --outcome y --complete": 1.677,
    "text_with_date_format.xpt --outcome y --complete": 2.77,
}


@pytest.mark.parametrize("command", REPORTED)
def test_the_reported_files(shared, run, command):
    folder = shlex.quote(str(shared / "inputs" / "open"))
    printed, _ = run(f"{folder}/{command} --treatment arm --learner linear --json")
    assert json.loads(printed)["estimate"] == pytest.approx(REPORTED[command], abs=0.0005)
