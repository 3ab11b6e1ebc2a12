"""Files that R wrote (see files/make_classes.R), and faulty ones. All are synthetic."""

import gzip
from pathlib import Path

import pandas as pd
import pytest

from ploop import DataError, read_table
from ploop._errors import collected_warnings
from ploop._files.notes import raise_notes

pytestmark = pytest.mark.filterwarnings("error")

FIXTURES = Path(__file__).parent / "files"
T, H = pd.Timestamp, pd.Timedelta(hours=1)
COLUMNS = {
    "falling": [4, 3, 2, 1],
    "large": [3 * 10**9 - i for i in range(4)],
    "sorted": [1, 2, 3, 9],
    "digits": ["0.3", None, "1e+05", "0.333333333333333"],
    "day": [T("1970-01-01"), None, None, T("9999-12-31")],
    "berlin": [T("2024-01-01"), T("2024-07-01"), None, T("1950-01-01")],
    "no_zone": [T(f"2024-01-01 00:00:0{second}") for second in (0, 0.25, 1, 2)],
    "stay": [25 * H, 100 * H, None, -H],
    "clock": [H, 2 * H, 3 * H, 4 * H],
    "hours": [25, 30, 48, 100],
    "days": [1, 2, 3, 4],
    "letter": ["A", "B", None, None],
    "tagged": ["Yes", "No", None, "Yes"],
    "foreign": ["Treated", "Control", "Treated", "Control"],
    "text": ["Köln", 'a b?"\\', "é\n", None],
    "month": [2024, 2024.25, 2024.5, 2024.75],
    "scaled": [-1.5, 0, 0.5, 1],
    "square": [None] * 4,
    "bytes": [9, 10, 11, 12],
}


@pytest.mark.parametrize("form", ["", "_text", "_hex", "_native"])
def test_each_class_of_column_in_each_form_of_file(form):
    table = read_table(FIXTURES / f"classes{form}.rds")
    assert {n: [None if pd.isna(c) else c for c in each] for n, each in table.items()} == COLUMNS


def test_what_is_doubtful_is_said_when_its_column_is_used():
    table = read_table(FIXTURES / "classes.rds")
    doubts = {
        "day": "inf, -inf",
        "hours": "counts hours",
        "days": "counts days",
        "month": "yearmon",
    }
    for name in table.columns.drop("square"):
        with collected_warnings() as said:
            raise_notes(table, [name])
        assert len(said) == (name in doubts) and doubts.get(name, "") in "".join(said)
    with pytest.raises(DataError, match="'square' is a list, a matrix"):
        raise_notes(table, ["square"])


def test_a_table_is_found_behind_every_other_kind_of_object():
    table = read_table(FIXTURES / "session.RData")
    assert table.to_dict("list") == {"x": [6, 5, 4, 3, 2, 1], "y": [0, 1, 0, 1, 1, 0]}


def frame_as_text(column, n_rows):
    """A data frame with one column, `x`, in R's text format."""

    def attribute(name, value):
        return f"1026 1 262153 {len(name)} {name} {value}"

    names = attribute("names", "16 1 262153 1 x")
    class_ = attribute("class", "16 1 262153 10 data.frame")
    rows = attribute("row.names", f"13 2 NA -{n_rows}")
    return f"A 2 263168 131840 787 1 {column} {names} {class_} {rows} 254 ".replace(" ", "\n")


def test_a_short_column_is_never_padded(tmp_path):
    (path := tmp_path / "a.rds").write_text(frame_as_text("14 2 1.5 2.5", 2))
    assert read_table(path)["x"].tolist() == [1.5, 2.5]
    path.write_text(frame_as_text("14 2 1.5 2.5", 4))
    with pytest.raises(DataError, match="'x' of the R data frame has 2 values for 4 rows"):
        read_table(path)


def test_text_in_an_undeclared_encoding(tmp_path):
    (path := tmp_path / "a.rds").write_text(frame_as_text(r"16 1 9 4 K\366ln", 1))
    with pytest.raises(DataError, match="encoding=, such as 'latin1'"):
        read_table(path)
    assert read_table(path, encoding="latin1")["x"].tolist() == ["Köln"]


def test_an_object_too_deep_to_read_is_not_called_damaged(tmp_path):
    (path := tmp_path / "a.rds").write_text("A\n2\n263168\n131840\n" + "19\n1\n" * 5000 + "254\n")
    with pytest.raises(DataError, match="^An object .* too deeply .* Save the table alone"):
        read_table(path)


@pytest.mark.parametrize("form", ["", "_text"])
def test_a_file_cut_anywhere_is_refused(tmp_path, form):
    whole = gzip.decompress((FIXTURES / f"classes{form}.rds").read_bytes())
    for end in [*range(40, len(whole), 131), len(whole) - 1]:
        (tmp_path / "a.rds").write_bytes(whole[:end])
        with pytest.raises(DataError, match="cut short"):
            read_table(tmp_path / "a.rds")
