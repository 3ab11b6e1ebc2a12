"""Workbooks, rows of labels, JSON, archives, refusals and limits. All files are synthetic."""

import gzip
import io
import json
import pickle
import re
import struct
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from file_writers import WRITERS, rezipped, zipped
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P
from openpyxl.styles import Font
from pandas.testing import assert_frame_equal

import ploop
from ploop import DataError, DataWarning, read_table
from ploop.__main__ import main
from ploop._errors import collected_warnings
from ploop._files import formats

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

CLEAN = pd.DataFrame(
    {
        "pair": [1, 1, 2, 2, 3, 3],
        "arm": ["treated", "control"] * 3,
        "x": [4.5, 3.25, 8, 7, 1, 2],
        "y": [9.5, 4, 11, 8, 5, 4.5],
    }
)
CSV = CLEAN.to_csv(index=False).encode()
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "file", **options)

    return read


@pytest.fixture
def xlsx(tmp_path):
    def xlsx(bold=(), **cells):
        book = openpyxl.Workbook()
        for row in [list(CLEAN), *CLEAN.to_numpy().tolist()]:
            book.active.append(row)
        for place, value in cells.items():
            book.active[place] = value
        for place in bold:
            book.active[place].font = Font(bold=True)
        book.save(tmp_path / "trial.xlsx")
        return tmp_path / "trial.xlsx"

    return xlsx


def trial(table, outcome="y"):
    return ploop.Experiment.from_long(table, outcome=outcome, treatment="arm", pair="pair")


@pytest.mark.parametrize("place", ["XFD1", "A1048576", "XFD1048576"])
def test_a_formatted_empty_cell_takes_no_room(xlsx, place):
    assert_frame_equal(read_table(xlsx(bold=[place])), CLEAN)


def test_a_stray_value_is_read_if_it_is_near_enough_and_refused_if_not(xlsx):
    assert list(read_table(xlsx(XFD3=1))) == [*CLEAN, "Unnamed: 16383"]
    with pytest.raises(DataError, match="row 1,048,576 and column 16,384.*stray"):
        read_table(xlsx(XFD1048576="note"))


def test_a_stray_value_on_a_hidden_sheet_does_no_harm(xlsx):
    book = openpyxl.load_workbook(path := xlsx())
    book.create_sheet("Lists")["XFD1048576"] = 1
    book["Lists"].sheet_state = "hidden"
    book.save(path)
    assert_frame_equal(read_table(path), CLEAN)


FORMULAS = {"E1": "gain"} | {f"E{row}": f"=D{row}-C{row}" for row in range(2, 8)}


def storing(value):
    return lambda xml: re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>" + value + b"</v>", xml)


@pytest.mark.parametrize("stored", ["nothing", "zeros", "some"])
def test_formulas_without_values_are_refused_where_they_are_used(xlsx, stored):
    path = xlsx(**FORMULAS | ({"E2": 5, "E3": 0.75} if stored == "some" else {}))
    if stored == "zeros":
        rezipped(path, SHEET, storing(b"0"))
    with pytest.warns(DataWarning, match="'gain' have no stored values"):
        table = read_table(path)
    with pytest.raises(DataError, match="'gain' have no stored values.*spreadsheet.*save"):
        trial(table, "gain")
    assert trial(table).n_pairs == 3
    assert trial(table.assign(gain=table.y - table.x), "gain").n_pairs == 3


def test_formulas_with_values_give_them(xlsx):
    assert (read_table(rezipped(xlsx(**FORMULAS), SHEET, storing(b"2.5")))["gain"] == 2.5).all()
    path = rezipped(xlsx(**FORMULAS), SHEET, storing(b"0"))
    rezipped(path, "xl/workbook.xml", lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
    assert (read_table(path)["gain"] == 0).all()
    path = rezipped(xlsx(D2='=""'), SHEET, lambda xml: xml.replace(b'"D2"', b'"D2" t="str"'))
    assert read_table(path)["y"].isna().sum() == 1


def test_a_sheet_of_nothing_but_formulas(xlsx):
    path = xlsx(**{f"{column}{row}": "=1+1" for column in "ABCD" for row in range(2, 8)})
    with pytest.raises(DataError, match="no stored values"):
        read_table(path)


def write_ods(path, rows):
    book, sheet = OpenDocumentSpreadsheet(), Table(name="Data")
    for repeats, cells in rows:
        row = TableRow(numberrowsrepeated=repeats)
        for cell in cells:
            row.addElement(cell)
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(path)
    return path


def word(text):
    cell = TableCell(valuetype="string")
    cell.addElement(P(text=text))
    return cell


def number(value, **more):
    return TableCell(valuetype="float", value=value, **more)


def test_merges_formulas_and_runs_in_ods(tmp_path):
    rows = [
        (1, [word("pair"), word("x"), word("y"), TableCell(numbercolumnsrepeated=16381)]),
        (1, [number(7, numberrowsspanned=2), number(1, numbercolumnsrepeated=2)]),
        (1, [CoveredTableCell(), number(2), TableCell(formula="of:=1+1")]),
        (1048573, [TableCell(numbercolumnsrepeated=16384)]),
    ]
    with pytest.warns(DataWarning, match="'y' have no stored values"):
        table = read_table(write_ods(tmp_path / "a.ods", rows))
    assert table.fillna(0).to_dict("list") == {"pair": [7, 7], "x": [1, 2], "y": [1, 0]}
    with pytest.raises(DataError, match="limit is 20,000,000 cells"):
        read_table(write_ods(tmp_path / "b.ods", [(10**6, [number(1, numbercolumnsrepeated=999)])]))


QUESTIONS = ["Which pair?", "Assigned arm,\nas sealed", "Score in 2020", "Score, after"]
LABEL_ROWS = {
    "questions": [QUESTIONS],
    "questions and import ids": [QUESTIONS, [json.dumps({"ImportId": name}) for name in CLEAN]],
    "the names again": [["pair", "arm", "x", "Score after"]],
    "units": [[None, None, "kg", "cm"]],
    "one unit": [[None, None, None, "mm Hg"]],
}


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "xls"])
@pytest.mark.parametrize("case", LABEL_ROWS)
def test_rows_of_labels_are_skipped_with_a_warning(tmp_path, case, suffix):
    table = pd.DataFrame([*LABEL_ROWS[case], *CLEAN.to_numpy().tolist()], columns=list(CLEAN))
    path = tmp_path / f"trial.{suffix}"
    if suffix in WRITERS:
        WRITERS[suffix](table, path)
    else:
        table.to_csv(path, sep="," if suffix == "csv" else "\t", index=False)
    rows = "2, 3," if len(LABEL_ROWS[case]) == 2 else "2,"
    with pytest.warns(DataWarning, match=f"Skipped row {rows} which seems to hold labels"):
        assert_frame_equal(read_table(path), CLEAN)


@pytest.mark.parametrize(
    "text",
    [
        "id,arm,x,y\nA,T,low,absent\nB,C,1,2\nC,T,3,4\n",
        "id,t,c\nA,absent,absent\nB,1,2\nC,3,4\n",
        "id,t,c\nA,ill,3\nB,1,2\nC,3,4\n",
        "pair,arm,cured\na,T,yes\na,C,no\nb,T,no\nb,C,no\n",
    ],
)
def test_a_first_row_of_data_is_not_taken_for_labels(read, text):
    assert len(read(text)) == text.count("\n") - 1


RECORDS = CLEAN.to_dict("records")
JSON_FORMS = {
    "all as text": json.dumps(CLEAN.astype(str).to_dict("records")),
    "wrapped": json.dumps({"count": 6, "tags": ["a"], "data": RECORDS}, indent=1),
    "with a mark": json.dumps(RECORDS).encode("utf-8-sig"),
    "utf-16": json.dumps(RECORDS).encode("utf-16"),
    "fenced": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "after a comment": "// exported today\n" + "\n".join(map(json.dumps, RECORDS)),
    "blank lines": "\r\n\r\n".join(map(json.dumps, RECORDS)),
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_gives_the_clean_table(read, form):
    assert_frame_equal(read(JSON_FORMS[form]), CLEAN)


def test_json_keeps_ids_and_nested_names(read):
    table = read('{"id": 9007199254740993, "c": "01", "b": {"age": 3}}\n{"id": null, "c": "1"}')
    assert table["id"][0] == 2**53 + 1 and table["c"].tolist() == ["01", "1"]
    assert table["b.age"].fillna(0).tolist() == [3, 0]
    assert list(read("[id],[y]\n1,2\n")) == ["[id]", "[y]"]


def test_parquet_with_arrow_views(tmp_path):
    import pyarrow
    from pyarrow import parquet

    views = pyarrow.array(CLEAN.arm.tolist(), pyarrow.string_view())
    parquet.write_table(pyarrow.table(dict(CLEAN.items()) | {"arm": views}), tmp_path / "a.parquet")
    assert trial(read_table(tmp_path / "a.parquet")).n_pairs == 3


def test_an_archive_may_hold_clutter_beside_its_table(read):
    clutter = ["trial/", "__MACOSX/._a.csv", "trial/.DS_Store", "README.txt", "codebook.pdf"]
    assert_frame_equal(read(zipped(dict.fromkeys(clutter, "") | {"trial/a.csv": CSV})), CLEAN)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tar(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def encrypted(archive):
    at = archive.index(b"PK\x01\x02") + 8
    return archive[:at] + b"\x01" + archive[at + 1 :]


OLE = b"\xd0\xcf\x11\xe0" + bytes(60)
REFUSED = {
    "PDF": b"%PDF-1.7\n",
    "Feather": written(CLEAN.to_feather),
    "pickle": pickle.dumps(CLEAN),
    "NumPy": written(lambda file: np.save(file, np.ones(3))),
    "SQLite": b"SQLite format 3\0" + bytes(50),
    "HDF5": b"\x89HDF\r\n",
    "MATLAB": b"MATLAB 5.0 MAT-file, Platform",
    "HTML": CLEAN.to_html(),
    "XML": CLEAN.to_xml(parser="etree"),
    "7-Zip archive.*Unpack": b"7z\xbc\xaf\x27\x1c",
    "tar archive": gzip.compress(written(tar)),
    "Word": zipped({"word/document.xml": ""}),
    "xlsb": zipped({"xl/workbook.bin": ""}),
    "OpenDocument text": zipped({"mimetype": "opendocument.text", "content.xml": ""}),
    "password-protected Office": OLE + "EncryptedPackage".encode("utf-16-le"),
    "password-protected zip": encrypted(zipped({"a.csv": CSV})),
    "unusually compressed": zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2),
    "'a.csv', 'b.csv', and not one table": zipped({"a.csv": CSV, "b.csv": CSV}),
    "no files": zipped({}),
    "nested": gzip.compress(gzip.compress(gzip.compress(CSV))),
    "gzip file is damaged": gzip.compress(CSV)[:-9],
    "not one list of records": CLEAN.to_json(),
    "JSON but not": CLEAN.to_json(orient="split"),
    "JSON file is damaged.*line 2": '{"a": 1}\n{"a": ',
    "JSON file is damaged": "[" * 100_000,
    "no data frame": rdata.unparser.unparse_data(rdata.conversion.convert_python_to_r_data(1.5)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_anything_else_is_refused_by_name(read, name):
    with pytest.raises(DataError, match=name):
        read(REFUSED[name])


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls", "dta", "sav", "xpt", "rds", "parquet"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, read, suffix):
    WRITERS[suffix](pd.concat([CLEAN] * 20, ignore_index=True), path := tmp_path / f"a.{suffix}")
    with pytest.raises(DataError, match="damaged"):
        read(path.read_bytes()[: int(0.7 * path.stat().st_size) | 1])


@pytest.mark.parametrize(
    "suffix, library",
    [("xls", "python-calamine"), ("sav", "pyreadstat"), ("parquet", "pyarrow")],
)
def test_a_missing_extra_says_how_to_get_it(tmp_path, monkeypatch, suffix, library):
    WRITERS[suffix](CLEAN, tmp_path / f"a.{suffix}")
    monkeypatch.setitem(sys.modules, library.replace("-", "_"), None)
    with pytest.raises(DataError, match=f"needs {library}.*" + re.escape('pip install ".[files]"')):
        read_table(tmp_path / f"a.{suffix}")


def test_text_in_another_encoding_in_spss(tmp_path, read):
    pyreadstat.write_sav(pd.DataFrame({"site": ["Kxln", "Ayr"]}), tmp_path / "a.sav")
    latin = (tmp_path / "a.sav").read_bytes().replace(b"Kxln", "Köln".encode("latin1"))
    with pytest.raises(DataError, match="encoding="):
        read(latin)
    assert read(latin, encoding="latin1")["site"].tolist() == ["Köln", "Ayr"]


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "rds", "rda"])
def test_the_unpacking_limit_holds_inside_every_container(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](CLEAN, tmp_path / f"a.{suffix}")
    monkeypatch.setattr(formats, "MAX_UNPACKED", 100)
    with pytest.raises(DataError, match="unpacks to more than the limit"):
        read_table(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize("suffix", ["sav", "parquet", "json"])
def test_the_limit_on_cells_holds_in_every_format(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](CLEAN, tmp_path / f"a.{suffix}")
    monkeypatch.setattr(formats, "MAX_CELLS", 23)
    with pytest.raises(DataError, match="6 rows and 4 columns"):
        read_table(tmp_path / f"a.{suffix}")


def claiming(size):
    """A zip archive whose directory gives this size for its one file."""
    archive = bytearray(zipped({"a.csv": CSV}))
    struct.pack_into("<I", archive, archive.index(b"PK\x01\x02") + 24, size)
    return bytes(archive)


UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import ploop, python_calamine

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 400 * 10**6,) * 2)
population = ploop.simulation.Population.unpaired(
    {"t": range(40), "c": range(40)}, treated_outcome="t", control_outcome="c"
)
simple = ploop.simple_difference
requests = {path.name: (ploop.read_table, [path], {}) for path in Path(sys.argv[1]).iterdir()}
many = {"n_assignments": 10**9}
requests["draws"] = ploop.simulation.rerandomize, [population, {"a": simple}], many
requests["enumeration"] = population.exact_bias, [simple], {}
for name, (function, arguments, options) in requests.items():
    try:
        function(*arguments, **options)
    except ploop.DataError as error:
        print(name, error, sep=": ")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_oversized_requests_are_refused_under_a_cap_on_memory(tmp_path, xlsx):
    xlsx(XFD1048576=1)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6) * 2000)  # 8,000 MB
    (tmp_path / "large.zip").write_bytes(claiming(4 * 10**9))
    (tmp_path / "lying.zip").write_bytes(claiming(10))
    (tmp_path / "wide.csv").write_text("a,b\n" + "1,2\n" * 5000 + "3,4" + "," * 10**6)
    for name, size in (("huge.csv", 3 * 10**9), ("too much for the cap.csv", 10**9)):
        with (tmp_path / name).open("wb") as sparse:
            sparse.truncate(size)

    command = [sys.executable, "-c", UNDER_A_CAP, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    said = dict(line.split(": ", 1) for line in done.stdout.splitlines())
    expected = {
        "trial.xlsx": "limit is 20,000,000 cells",
        "bomb.gz": "limit of 500 MB",
        "large.zip": "limit of 500 MB",
        "lying.zip": "damaged",
        "wide.csv": "50,000 columns",
        "huge.csv": "limit of 2,000 MB",
        "too much for the cap.csv": "does not fit in this machine's memory",
        "draws": "limit is 10,000,000 results",
        "enumeration": "limit is 1,048,576 assignments",
    }
    for name, words in expected.items():
        assert words in said[name], name


REPORTED = {
    "labelled.dta": (8 / 19, "'Refused' (-99) was read as missing"),
    "label_row.csv": (9.115, "Skipped row 2"),
    "bold_empty_cell.xlsx": (9.115, ""),
    "formulas.xlsx": (None, "no stored values"),
}


@pytest.mark.parametrize("name", REPORTED)
def test_the_reported_files_in_python_and_from_the_command(shared, capsys, name):
    path, (expected, words) = shared / "inputs" / name, REPORTED[name]
    design = {"outcome": "y", "treatment": "z", "pair": "pair"}
    status = main([str(path), "--json", *(f"--{flag}={value}" for flag, value in design.items())])
    printed, complaints = capsys.readouterr()
    assert words in complaints and bool(words) == bool(complaints)

    with collected_warnings() as said:
        table = read_table(path)
        if expected is None:
            assert status == 2
            with pytest.raises(DataError, match=words):
                ploop.Experiment.from_long(table, **design)
            return
        result = ploop.simple_difference(ploop.Experiment.from_long(table, **design))
    assert words in " ".join(said)
    assert result.estimate == pytest.approx(expected) == json.loads(printed)["estimate"]
