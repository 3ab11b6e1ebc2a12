"""read_table on synthetic files, saved as people and their programs save them."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ploop._errors import DataError, DataWarning
from ploop._files.read import read_rows, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = pd.DataFrame(
    {
        "pair": [1, 1, 2, 2, 3, 3],
        "city": ["Orléans", "Orléans", "New York", "New York", "Köln", "Köln"],
        "treated": [1, 0, 0, 1, 1, 0],
        "score": [48.9, 52.0, -7.25, 1234.5, 0.125, 61.3],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
LONG = "".join(f"{i},{i % 7}.05\n" for i in range(100, 500))  # more rows than are sniffed


def saved(**options):
    return CLEAN.to_csv(index=False, lineterminator="\n", **options)


@pytest.fixture
def read(tmp_path):
    def read(content, name="trial.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(merge=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        book.save(tmp_path / "trial.xlsx")
        return tmp_path / "trial.xlsx"

    return workbook


SAME = {
    "plain": CSV,
    **{
        code: CSV.encode(code)
        for code in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    },
    "decomposed accents": CSV.replace("é", "e\u0301"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "doubled cr": CSV.replace("\n", "\r\r\n"),
    "no last line end": CSV.strip(),
    "end-of-file mark": CSV + "\x1a",
    "nul padding": CSV.replace("Köln", "Köln\0\0"),
    "blank rows": "\n\n" + CSV.replace("\n2,", "\n\n  \n,,,\n2,") + ",,,\n\n",
    "tabs": saved(sep="\t"),
    "bars": saved(sep="|"),
    "semicolons": saved(sep=";"),
    "spaces": saved(sep=" "),
    "aligned": saved(sep=";")
    .replace(";", "  \t ")
    .replace("New York", '"New York"')
    .replace("\n", " \n  "),
    "no-break spaces": saved(sep=" ").replace("1 ", "1\xa0 "),
    **{f"decimal comma {sep!r}": saved(sep=sep, decimal=",") for sep in ";\t, "},
    "thousands": CSV.replace("1234.5", '"1,234.5"'),
    "thousands by point": saved(sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "thousands by space": saved(sep=";", decimal=",").replace("1234,5", "1\u202f234,5"),
    "exponents": saved(float_format="%.6E"),
    "points on whole numbers": CSV.replace(",1,", ",1.0,"),
    "padded with zeros": CSV.replace("\n1", "\n01").replace("\n2", "\n02"),
    "typographic": CSV.replace("-7", "−7").replace("48.9", "４８．９"),
    "full-width letters": CSV.replace("York", "Ｙｏｒｋ", 1),
    "currency": saved(float_format="$%.3f"),
    "all quoted": saved(quoting=1),
    "spaces around cells": CSV.replace(",", " , "),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators in the data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in the header": HEADER + ",\n" + BODY,
    "empty first column": "".join("," + line for line in CSV.splitlines(True)),
    "declared separator": "sep=;\n" + saved(sep=";"),
    "code fence": f"```csv\n{CSV}```\n",
    "title": "Reading trial,,,\n,,,\n" + CSV,
    "title with commas": "Reading, writing, and sums, by class, 2024\n" + saved(sep=";"),
    "long title over spaces": "The results of a trial of reading\n" + saved(sep=" "),
    "four-word title over spaces": "Results of reading trial\n\n" + saved(sep=" "),
    "metadata": "# Exported: 2024-01-16\nClasses,6\nSource,Survey\n" + CSV,
    "group names": "Design,,Results,\n" + CSV,
    "dashes under the header": f"{HEADER}\n-,-,-,-\n{BODY}",
}


@pytest.mark.parametrize("form", SAME)
def test_text_gives_the_clean_table(read, form):
    assert_frame_equal(read(SAME[form]), CLEAN, check_exact=True)


WARNED = {
    "cp1252": (CSV.encode("cp1252"), "Windows-1252.*encoding="),
    "stray byte": (CSV.encode().replace("é".encode(), b"\xe9", 1), "Windows-1252"),
    "note": (CSV + "\nSource: the survey\n", "left out: row 9"),
    "totals": (CSV + "Total,,3,1389.6\n,Mean,0.5,231.6\n,SD,0.5,9\n", "left out: row 8, 9, 10"),
    "percent": (saved(float_format="%.3f%%"), "in percent: 48.900% as 48.900"),
}


@pytest.mark.parametrize("form", WARNED)
def test_a_guess_is_announced(read, form):
    content, message = WARNED[form]
    with pytest.warns(DataWarning, match=message):
        assert_frame_equal(read(content), CLEAN, check_exact=True)


@pytest.mark.parametrize("code, labels", [("cp1251", ["Омск", "Орск"]), ("gbk", ["北京", "南京"])])
def test_another_code_page_keeps_labels_distinct(read, code, labels):
    content = f"city,y\n{labels[0]},1\n{labels[1]},2\n".encode(code)
    with pytest.warns(DataWarning, match="encoding="):
        assert read(content)["city"].nunique() == 2
    assert read(content, encoding=code)["city"].tolist() == labels


@pytest.mark.parametrize("before", ["", LONG], ids=["early", "late"])
@pytest.mark.parametrize(
    "ids",
    [
        ["01", "1"],
        ["007", "7", "NA"],
        ["9007199254740992", "9007199254740993"],
        ["9007199254740992", "9007199254740993", ""],
        ["18446744073709551614", "18446744073709551615"],
        ["123456789012345678901234", "123456789012345678901235", ""],
    ],
)
def test_ids_stay_distinct(read, before, ids):
    table = read("id,y\n" + before + "".join(f"{one},1.5\n" for one in ids))
    assert [str(one) for one in table["id"].dropna().tail(2)] == ids[:2]


def test_dotted_ids_stay_distinct_but_measurements_are_numbers(read):
    table = read("id,y\n1.1,12.5\n1.2,12.50\n1.10,3\n")
    assert table.to_dict("list") == {"id": ["1.1", "1.2", "1.10"], "y": [12.5, 12.5, 3]}


@pytest.mark.parametrize("before", ["", LONG], ids=["early", "late"])
def test_spellings_of_missing(read, before):
    gaps = ["", " ", "NA", "n/a", "N/A ", "NaN", "nan", "NULL", "None", "#N/A", ".", "-", "Missing"]
    table = read("id,y\n" + before + "".join(f"1,{gap}\n" for gap in gaps) + "2,5\n")
    assert table["y"].dtype == float and table["y"].isna().sum() == len(gaps)


def test_labels_that_look_missing(read):
    table = read("arm,sign,town,y\nNone,+,Ayr,1\nDrug,-,NA,2\nNA,,-,3\n")
    assert table.iloc[:, :3].fillna("gap").to_numpy().T.tolist() == [
        ["None", "Drug", "gap"],
        ["+", "-", "gap"],
        ["Ayr", "gap", "gap"],
    ]
    assert read("country,y\nZA,1\nNA,2\nBW,3\n")["country"].tolist() == ["ZA", "NA", "BW"]


@pytest.mark.parametrize("before", ["", LONG], ids=["early", "late"])
@pytest.mark.parametrize("word", ["about 5", "#DIV/0!", "<0.1", "10²", "5%"])
def test_a_stray_word_is_kept_for_the_error_message(read, before, word):
    table = read(f"id;y\n{before.replace(',', ';').replace('.', ',')}1;2,5\n2;3,5\n3;{word}\n")
    assert table["y"].tail(3).tolist() == ["2.5", "3.5", word]


@pytest.mark.parametrize(
    "content, point, comma",
    [
        ("id;y\n1;1.234\n2;2.500\n", [1.234, 2.5], [1234, 2500]),
        ("id\ty\n1\t1.234\n2\t987\n", [1.234, 987], [1234, 987]),
        ('id,y\n1,"1,234"\n2,987\n', [1234, 987], [1.234, 987]),
    ],
)
def test_an_ambiguous_mark_is_asked_for(read, content, point, comma):
    with pytest.raises(DataError, match="column 'y'.*decimal='.'.*decimal=','"):
        read(content)
    assert read(content, decimal=".")["y"].tolist() == point
    assert read(content, decimal=",")["y"].tolist() == comma


def test_other_columns_settle_the_mark(read):
    assert read("x;y\n1,5;1.234\n2;987\n")["y"].tolist() == [1234, 987]
    assert read("x;y\n1.5;1.234\n2;987\n")["y"].tolist() == [1.234, 987]
    assert read('x,y\n1.5,"1,234"\n2,987\n')["y"].tolist() == [1234, 987]
    assert read("x\ty\n1\t1.234\n2\t5.678\n")["y"].tolist() == [1.234, 5.678]
    with pytest.warns(DataWarning, match="points were taken to group thousands"):
        assert read('x,y\n"1,5",1.234\n2,987\n')["y"].tolist() == [1234, 987]
    with pytest.warns(DataWarning, match="'y' was read with a decimal comma"):
        assert read("x;y\n1.5;1,2\n2;9\n")["y"].tolist() == [1.2, 9]


def test_flags_and_dates(read):
    table = read("a,b,c,d,y\nTRUE,true,2024-01-31,13.01.2024,1\nFALSE,,,01.02.2024,2\n")
    assert table["a"].dtype == bool and table["b"].tolist() == [True, pd.NA]
    assert table["c"].tolist() == [pd.Timestamp("2024-01-31"), pd.NaT]
    assert table["d"].tolist() == [pd.Timestamp("2024-01-13"), pd.Timestamp("2024-02-01")]
    assert read("d,y\n01/02/2024,1\n")["d"].tolist() == ["01/02/2024"]


@pytest.mark.parametrize("day", ["31 Jan 2024", "31-Jan-2024", "January 31, 2024", "1/31/2024"])
def test_dates_with_one_reading(read, day):
    assert read(f"day;y\n{day};1\n")["day"].tolist() == [pd.Timestamp("2024-01-31")]


def test_a_last_row_of_data_is_not_taken_for_a_summary(read):
    assert len(read("state,y,z\nND,1,2\nOH,3,4\nSD,5,6\n")) == 3
    assert len(read("id,rating,y\n1,Good,2\n2,Average,4\n")) == 2
    assert len(read("rating,y\nAverage,2\nGood,3\nAverage,4\n")) == 3


def test_row_names_from_r(read):
    expected = {"Unnamed: 0": [1, 2], "x": [5, 6], "y": [7, 8]}
    assert read('"x" "y"\n"1" 5 7\n"2" 6 8\n').to_dict("list") == expected
    assert read('"","x","y"\n"1",5,7\n"2",6,8\n').to_dict("list") == expected
    with pytest.warns(DataWarning, match="one name short"):
        assert read("x\ty\n1\t5\t7\n2\t6\t8\n").to_dict("list") == expected


def test_headers(read):
    assert list(read("pair,2019,2020\na,1,2\nb,3,4\n")) == ["pair", "2019", "2020"]
    assert list(read("2019,2020\n1,2\n", header_row=1)) == ["2019", "2020"]
    with pytest.warns(DataWarning, match="Skipped row 2"):
        assert read("x,y\nkg,cm\n1,2\n").to_dict("list") == {"x": [1], "y": [2]}
    assert list(read("x,y\nkg,cm\n1,2\n", header_row=2)) == ["kg", "cm"]
    assert list(read("x,x,y\n1,2,3\n")) == ["x", "x", "y"]
    assert list(read("pair,arm,cured\na,T,yes\na,C,no\n")) == ["pair", "arm", "cured"]
    assert read('"post\ntest",y\n1,2\n').to_dict("list") == {"post\ntest": [1], "y": [2]}
    assert read("x:y\n1:2\n", separator=":").to_dict("list") == {"x": [1], "y": [2]}
    assert read("y\n1\n2\n").to_dict("list") == {"y": [1, 2]}


def test_rows_keep_their_numbers_for_the_command(tmp_path):
    (tmp_path / "trial.csv").write_text("Title\n\nx,y\n1,2\n\n3,4\n")
    assert read_rows(tmp_path / "trial.csv").index.tolist() == [4, 6]


def test_short_rows_and_runaway_quotes_are_pointed_out(read):
    with pytest.warns(DataWarning, match="fewer cells than the header: row 3"):
        assert read("a,b,c\n1,2,3\n4,6\n7,8,9\n")["c"].isna().sum() == 1
    with pytest.warns(DataWarning, match="more or fewer cells than the header: row 402"):
        assert len(read(f"id,y\n{LONG}1,2,\n")) == 401
    with pytest.warns(DataWarning, match="more or fewer cells than the header: row 3"):
        read("a,b,c\n1,2,3\n4,5,5,\n7,8,9\n")
    with pytest.warns(DataWarning, match="row 2 runs over several lines"):
        read('a,b,c\n1,",3\n2,x,4\n3,",5\n4,x,6\n')
    assert read('a,b,c\n1,"two\nlines, too",\n2,x,4\n')["b"][0] == "two\nlines, too"


REFUSED = {
    "empty": ("", {}, "is empty"),
    "blank": (" \n,,\n", {}, "is empty"),
    "header only": (HEADER, {}, "no data below"),
    "no header": ("1,2\n3,4\n", {}, "no header.*header_row=1"),
    "binary": (np.random.default_rng(0).bytes(3000), {}, "not text"),
    "zeros": (bytes(100), {}, "not text"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(50), {}, "xls file is damaged"),
    "damaged xlsx": (b"PK\x03\x04 xl/workbook.xml", {}, "xlsx file is damaged"),
    "damaged Stata": (b"<stata_dta><header>", {}, "Stata file is damaged"),
    "damaged Parquet": (b"PAR1 PAR1", {}, "Parquet file is damaged"),
    "long row": (CSV.replace("48.9", "48,9"), {}, "Row 2 has 5 cells"),
    "long rows": ("id,y\n1,48,9\n2,70,5\n", {}, "Row 2 has 3 cells"),
    "late long row": (f"id,y\n{LONG}1,48,9\n", {}, "Row 402 has 3 cells"),
    "short row among spaces": ("a b c\n1 2 3\n4  6\n7 8 9\n", {}, "Row 3 has 2 cells"),
    "label with a space": ("a b c\n1 Ayr 3\n4 New York 6\n7 Rye 9\n", {}, "Row 3 has 4 cells"),
    "name with a space": ("a pre test\n1 2\n3 4\n", {}, "Row 2 has 2 cells"),
    "open quote": ('a,b\n1,"2\n3,4\n', {}, "never closed"),
    "unknown encoding": (CSV, {"encoding": "klingon"}, "'klingon' is unknown"),
    "wrong encoding": (CSV, {"encoding": "ascii"}, "not in ascii"),
    "two marks": ("id;y\n1;1,5\n2;2,5\n3;50.1\n4;1.234\n", {}, "'50.1'.*'1.234'"),
    "wrong mark": ("id;y\n3;50.1\n4;1.234\n", {"decimal": ","}, "one decimal mark"),
    "bad separator": (CSV, {"separator": ",,"}, "one character"),
    "bad decimal": (CSV, {"decimal": "x"}, "decimal='x'"),
    "row zero": (CSV, {"header_row": 0}, "1 or more"),
    "row past the end": (CSV, {"header_row": 10**30}, "empty row"),
    "sheet of a text": (CSV, {"sheet": "Data"}, "sheet= has no meaning"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refusals_name_the_cause(read, form):
    content, options, message = REFUSED[form]
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_paths(tmp_path, read):
    read(CSV)
    with pytest.raises(DataError, match="Did you mean 'trial.csv'"):
        read_table(str(tmp_path / "trail.csv"))
    with pytest.raises(DataError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(DataError, match="There is no file"):
        read_table((tmp_path / "trial.csv").as_uri())
    with pytest.raises(DataError, match="not a DataFrame"):
        read_table(CLEAN)


def test_the_contents_decide_the_kind(read, workbook):
    assert_frame_equal(read(CSV, "trial.xlsx"), CLEAN)
    assert_frame_equal(read(workbook(Data=ROWS).read_bytes(), "trial.csv"), CLEAN)


ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]
SHEETS = {
    "plain": {"Data": ROWS},
    "notes": {"Notes": [["name", "meaning"], ["pair", "the pair"]], "Data": ROWS, "Empty": []},
    "offset": {"Data": [["Reading trial"], [], *([None, *row] for row in ROWS)]},
    "blank row": {"Data": [*ROWS[:3], [], *ROWS[3:]]},
    "numbers as text": {"Data": [[str(cell) for cell in row] for row in ROWS]},
    "one decimal comma": {"Data": [[{48.9: "48,9"}.get(c, c) for c in row] for row in ROWS]},
    "merged ids": {"Data": ROWS, "merge": "A2:A3"},
}


@pytest.mark.parametrize("form", SHEETS)
def test_a_workbook_gives_the_clean_table(workbook, form):
    assert_frame_equal(read_table(workbook(**SHEETS[form])), CLEAN, check_exact=True)


def test_cells_of_a_workbook(workbook):
    rows = [
        ["id", "x", "y", "day", "flag"],
        ["01", 1.234, "#DIV/0!", datetime(2024, 1, 2), True],
        [1, "n/a", 5, None, False],
        [2, 987, 6, datetime(2024, 2, 1), True],
    ]
    table = read_table(workbook(Data=rows))
    assert table["id"].tolist() == ["01", "1", "2"] and table["y"][0] == "#DIV/0!"
    assert table["x"].dropna().tolist() == [1.234, 987]
    assert table["day"][2] == pd.Timestamp("2024-02-01") and table["flag"].dtype == bool


def test_two_tables_in_a_workbook(workbook):
    path = workbook(Raw=ROWS, Final=ROWS[:5])
    with pytest.raises(DataError, match="'Raw', 'Final'.*sheet="):
        read_table(path)
    assert len(read_table(path, sheet="Final")) == 4
    with pytest.raises(DataError, match="is empty"):
        read_table(workbook(Data=[]))
    with pytest.raises(DataError, match="no data below"):
        read_table(workbook(Data=ROWS[:1]))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    path = tmp_path / "trial.dta"
    labels = {"treated": {0: "placebo", 1: "drug"}}
    CLEAN.replace("Köln", "").to_stata(
        path, write_index=False, version=version, value_labels=labels
    )
    table = read_table(path)
    assert table["treated"].tolist() == CLEAN["treated"].map(labels["treated"]).tolist()
    assert table["city"].isna().sum() == 2 and table["score"].equals(CLEAN["score"])
    assert read_table(path, value_labels=False)["treated"].tolist() == CLEAN["treated"].tolist()


def test_parquet(tmp_path):
    from pyarrow import parquet, table

    CLEAN.set_index("pair").to_parquet(tmp_path / "trial.parquet")
    assert_frame_equal(read_table(tmp_path / "trial.parquet"), CLEAN)
    parquet.write_table(table({"id": [2**53, 2**53 + 1, None]}), tmp_path / "ids.parquet")
    assert read_table(tmp_path / "ids.parquet")["id"].tolist() == [2**53, 2**53 + 1, pd.NA]


def test_verbatim_cells_are_as_they_were_written(tmp_path, workbook):
    (tmp_path / "trial.csv").write_text("Title\nid;x;day\n007;1,50;NA\n;;\n8;;01/02/2024\n")
    table = read_rows(tmp_path / "trial.csv", verbatim=True)
    assert table.to_numpy().tolist() == [["007", "1,50", "NA"], ["8", "", "01/02/2024"]]
    assert table.attrs["separator"] == ";" and table.index.tolist() == [3, 5]
    path = workbook(Data=[[None, "id", "x"], [None, "007", 1.5], [None, "NA", 2]])
    cells = read_rows(path, verbatim=True).map(repr).to_dict("list")
    assert cells == {"id": ["'007'", "'NA'"], "x": ["1.5", "2.0"]}


@pytest.mark.parametrize("name", ["electric.csv", "electric_wide.txt", "awards_2001.csv"])
def test_real_files_agree_with_pandas(shared, name):
    path = shared / "data" / name
    expected = pd.read_csv(path, sep=r"\s+" if name.endswith("txt") else ",")
    assert_frame_equal(read_table(path), expected)
