"""Dates and durations, as each program stores them. All files are synthetic."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from ploop import read_table

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

HOURS = np.array([0, 5.5, 24, 25, 100, 2000.25])


def readstat_file(path, values, format_):
    write = {
        "sav": pyreadstat.write_sav,
        "por": pyreadstat.write_por,
        "xpt": pyreadstat.write_xport,
    }
    write[path.suffix[1:]](pd.DataFrame({"T": values}), path, variable_format={"T": format_})
    return path


def stata_file(path, values, format_):
    pyreadstat.write_dta(pd.DataFrame({"T": values}), path, variable_format={"T": format_})
    return path


def xlsx_file(path, days, format_, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active["A1"] = "T"
    for row, value in enumerate(days, 2):
        book.active.cell(row, 1, value).number_format = format_
    book.save(path)
    return path


def xls_file(path, days, format_):
    book = xlwt.Workbook()
    (sheet := book.add_sheet("Data")).write(0, 0, "T")
    for row, value in enumerate(days, 1):
        sheet.write(row, 0, value, xlwt.easyxf(num_format_str=format_))
    book.save(path)
    return path


def ods_file(path, hours):
    book, sheet, name = OpenDocumentSpreadsheet(), Table(name="Data"), TableCell(valuetype="string")
    name.addElement(P(text="T"))
    spans = [f"PT{int(h):02}H{int(h % 1 * 60):02}M00S" for h in hours]
    for cell in [name, *(TableCell(valuetype="time", timevalue=span) for span in spans)]:
        sheet.addElement(row := TableRow())
        row.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.save(path)
    return path


def text_file(path, spell):
    path.write_text("T;x\n" + "".join(f"{spell(pd.Timedelta(hours=h))};1\n" for h in HOURS))
    return path


DURATIONS = {
    **{f"{f}.sav": (readstat_file, 3600 * HOURS, f) for f in ["DTIME11", "TIME8", "MTIME5"]},
    "TIME8.por": (readstat_file, 3600 * HOURS, "TIME8"),
    **{f"{f}.xpt": (readstat_file, 3600 * HOURS, f) for f in ["TIME8", "HHMM5", "MMSS5", "HOUR4"]},
    "clock.dta": (stata_file, 3_600_000 * HOURS, "%tcHH:MM:SS"),
    "left-aligned.dta": (stata_file, 3_600_000 * HOURS, "%-tcHH:MM"),
    "bracketed.xlsx": (xlsx_file, HOURS / 24, "[h]:mm:ss"),
    "wrapping.xlsx": (xlsx_file, HOURS / 24, "h:mm"),
    "from 1904.xlsx": (xlsx_file, HOURS / 24, "h:mm", CALENDAR_MAC_1904),
    "bracketed.xls": (xls_file, HOURS / 24, "[mm]:ss"),
    "wrapping.xls": (xls_file, HOURS / 24, "h:mm:ss"),
    "any.ods": (ods_file, HOURS),
    "pandas.csv": (text_file, str),
    "python.csv": (text_file, lambda span: span.to_pytimedelta()),
}


@pytest.mark.parametrize("name", DURATIONS)
def test_a_duration_does_not_wrap(tmp_path, name):
    write, *how = DURATIONS[name]
    column = read_table(write(tmp_path / name, *how))["T"]
    assert (column / pd.Timedelta(hours=1)).tolist() == HOURS.tolist()


def test_durations_beside_a_word_for_missing(tmp_path):
    path = xlsx_file(tmp_path / "a.xlsx", [1.5, "n/a", -0.25, 0.5], "[h]:mm:ss")
    assert (read_table(path)["T"].dropna() / pd.Timedelta(hours=1)).tolist() == [36, -6, 12]


def test_times_of_day_in_text_stay_labels(tmp_path):
    (tmp_path / "a.csv").write_text("session,titre,y\n9:00:00,1:20,1\n14:30:00,1:40,2\n")
    table = read_table(tmp_path / "a.csv")
    assert table.iloc[:, :2].to_numpy().tolist() == [["9:00:00", "1:20"], ["14:30:00", "1:40"]]


DAY, MOMENT = pd.Timestamp("2024-03-01"), pd.Timestamp("2024-03-01 12:30:15.125")
SPSS_ORIGIN, SAS_ORIGIN = np.datetime64("1582-10-14"), np.datetime64("1960-01-01")
DATES = {
    **{f"{f}.sav": (DAY, SPSS_ORIGIN, "s") for f in ["DATE11", "EDATE10", "MOYR8"]},
    "DATETIME23.sav": (MOMENT, SPSS_ORIGIN, "s"),
    **{f"{f}.xpt": (DAY, SAS_ORIGIN, "D") for f in ["DATE9", "YYMMDD10", "E8601DA", "MONYY7"]},
    **{f"{f}.xpt": (MOMENT, SAS_ORIGIN, "s") for f in ["DATETIME20", "E8601DT", "DTDATE9"]},
}


@pytest.mark.parametrize("name", DATES)
def test_dates_count_from_their_programs_origin(tmp_path, name):
    date, origin, unit = DATES[name]
    count = (np.datetime64(date, "ms") - origin) / np.timedelta64(1, unit)
    table = read_table(readstat_file(tmp_path / name, [count, 1e15], name.partition(".")[0]))
    assert table["T"][0] == date and pd.isna(table["T"][1])
    assert "no possible date" in table.attrs["ploop"]["T"]["warnings"][0]


@pytest.mark.parametrize("format_, count", [("%td", 23436), ("%-tdDD/NN/YY", 23436), ("%tm", 770)])
def test_dates_in_stata(tmp_path, format_, count):
    impossible = np.nan if format_ == "%tm" else 1e300
    column = read_table(stata_file(tmp_path / "a.dta", [count, impossible], format_))["T"]
    assert column[0] == DAY and pd.isna(column[1])


def test_a_moment_in_stata_that_shows_only_its_clock(tmp_path):
    count = (np.datetime64(MOMENT, "ms") - SAS_ORIGIN) / np.timedelta64(1, "ms")
    assert read_table(stata_file(tmp_path / "a.dta", [count], "%tcHH:MM"))["T"][0] == MOMENT


def test_text_with_a_date_format_is_text(tmp_path):
    table = read_table(readstat_file(tmp_path / "a.xpt", ["2024-03", "UNK"], "DATE9"))
    assert table["T"].tolist() == ["2024-03", "UNK"]
