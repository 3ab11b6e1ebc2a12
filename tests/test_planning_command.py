"""`ploop pair` and `ploop assign`."""

import csv
import datetime
import os
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import ploop
from ploop.__main__ import main

PAIR = "pair list.csv --covariates score --output pairs.csv"
ROWS = [
    ["id", "score", "fee", "opened", "note", "big"],
    ["007", "1.50", "-3.10", "01/02/2024", "NA", "12345678901234567890"],
    ["008", "9.0", "-$4", "2/3/2024", 'the "old" one; shut', "1e5"],
    ["010", "1.6", "+2", "", "Zoë, two\nlines", "-"],
    ["011", "8.75", "-5%", "n/a", "TRUE", "null"],
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(ROWS)


def write(rows, **dialect):
    with open("list.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)


def read(name, **dialect):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, **dialect))


def run(command):
    return main(shlex.split(command))


def test_the_users_cells_pass_through_both_commands_as_they_were(capsys):
    assert run(PAIR) == run("assign pairs.csv --pair pair --random-state 4 --output arms.csv") == 0
    saved = read("arms.csv")
    assert [row[:-2] for row in saved] == ROWS and not capsys.readouterr().err
    assert [row[-2] for row in saved] == ["pair", "1", "2", "1", "2"]
    expected = ploop.design.assign(ploop.read_table("pairs.csv"), pair="pair", random_state=4)
    assert [row[-1] for row in saved] == ["treated", *map(str, expected)]


def test_a_long_seed_gives_the_functions_list():
    seed = 2**128 - 1
    write([["id", "pair"], *([i, i // 2] for i in range(40))])
    assert run(f"assign list.csv --pair pair --random-state {seed} --output arms.csv") == 0
    expected = ploop.design.assign(ploop.read_table("list.csv"), pair="pair", random_state=seed)
    assert [int(row[-1]) for row in read("arms.csv")[1:]] == expected.tolist()


def test_semicolons_and_decimal_commas_stay():
    Path("list.csv").write_text("Title\n\nid;score\n01;-1,50\n02;9,0\n\n03;-1,4\n04;8\n")
    assert run(PAIR) == 0
    expected = ["id;score;pair", "01;-1,50;1", "02;9,0;2", "03;-1,4;1", "04;8;2"]
    assert Path("pairs.csv").read_text().splitlines() == expected


def test_a_workbooks_numbers_dates_and_text_keep_their_values():
    book = openpyxl.Workbook()
    book.active.append(["id", "score", "opened"])
    book.active.append(["007", 3, datetime.date(2024, 2, 1)])
    book.active.append(["008", -0.123456789012, None])
    book.save("list.xlsx")
    assert run(PAIR.replace("list.csv", "list.xlsx")) == 0
    expected = [["007", "3", "2024-02-01", "1"], ["008", "-0.123456789012", "", "1"]]
    assert read("pairs.csv")[1:] == expected


def test_a_typed_files_values_are_written_in_full():
    table = pd.DataFrame(
        {"id": pd.array([2**60 + 1, None]), "score": [0.1, 2], "ok": [True, False]}
    )
    table.astype({"score": "float32"}).to_parquet("list.parquet")
    assert run(PAIR.replace("list.csv", "list.parquet")) == 0
    assert read("pairs.csv")[1:] == [[str(2**60 + 1), "0.1", "True", "1"], ["", "2", "False", "1"]]


def test_no_cell_or_header_can_become_a_formula(capsys):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "＝A1", "-cmd|' /C calc'!A0"]
    rows = [["=name", "score"], *([cell, f"-{k}.5"] for k, cell in enumerate(risky))]
    write(rows, quoting=csv.QUOTE_ALL)
    assert run(PAIR + " --column @pair") == 0
    saved = read("pairs.csv")
    assert [row[:2] for row in saved] == [[f"'{cell}", score] for cell, score in rows]
    assert saved[0][2] == "'@pair" and "apostrophe" in capsys.readouterr().err


def test_a_file_is_replaced_only_when_asked_and_the_input_never(capsys):
    Path("pairs.csv").write_text("precious")
    assert run(PAIR) == 2 and "--overwrite" in capsys.readouterr().err
    assert Path("pairs.csv").read_text() == "precious"
    assert run(PAIR + " --overwrite") == 0 and len(read("pairs.csv")) == 5

    os.symlink("list.csv", "alias.csv")
    assert run("pair list.csv --covariates score --output alias.csv --overwrite") == 2
    assert read("list.csv") == ROWS


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (PAIR + " --column ID", "already has a column 'id'"),
        (PAIR + " --within id", "level of --within"),
        ("pair list.csv --covariates scor --output pairs.csv", "Did you mean 'score'"),
        ("pair list.csv --covariates score", "--output"),
        ("assign list.csv --pair id --output pairs.csv", "--random-state"),
        ("assign list.csv --random-state 1 --output pairs.csv", "one of --pair"),
    ],
)
def test_a_refusal_names_the_flag_and_writes_nothing(command, message, capsys):
    assert run(command) == 2 and message in capsys.readouterr().err
    assert not Path("pairs.csv").exists()


@pytest.mark.parametrize("name", ["pair", "assign"])
def test_a_data_file_named_like_a_subcommand_is_still_analysed(name, capsys):
    ploop.datasets.schools().to_csv(name, index=False)
    assert run(f"{name} --outcome=pass_rate --treatment treated --pair pair") == 0
    assert "22 pairs" in capsys.readouterr().out
    assert run(f"{name} --help") == 0 and f"usage: ploop {name}" in capsys.readouterr().out
