"""Covariates of every type become numbers, and those that cannot help or would harm are named."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from table_helpers import assert_same, build, changed, clean_table, refused, warned

import ploop

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

DATA = clean_table()
CLEAN = build(DATA)
DATES = pd.to_datetime(DATA.age, unit="D")


def encoded(values, data=DATA):
    """The columns made from one covariate, in the order of the table's rows."""
    trial = build(data.assign(z=values), covariates="z")
    matrix = trial._units.covariates[np.argsort(trial._units.row)]
    return {name: column.tolist() for name, column in zip(trial._columns, matrix.T, strict=True)}


def with_extra(values, name="z"):
    return build(DATA.assign(**{name: values}), covariates=["x", "age", "site", name])


QUANTITIES = {
    "text": DATA.age.astype(str),
    "padded text": DATA.age.map(" {}.0 ".format),
    "nullable": DATA.age.astype("Int8"),
    "arrow decimal": DATA.age.astype("int32[pyarrow]").astype(pd.ArrowDtype(pa.decimal128(12, 1))),
    "datetimes": DATES,
    "seconds": DATES.astype("datetime64[s]"),
    "time zone": DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "date objects": DATES.dt.date,
    "timestamp objects": DATES.astype(object),
    "iso text": DATES.dt.strftime("%Y-%m-%d"),
    "periods": DATES.dt.to_period("D"),
    "arrow dates": DATES.dt.date.astype("date32[pyarrow]"),
    "arrow timestamps": DATES.astype("timestamp[ms][pyarrow]"),
    "durations": pd.to_timedelta(DATA.age, unit="D"),
    "arrow durations": pd.to_timedelta(DATA.age, unit="D").astype("duration[s][pyarrow]"),
}


@pytest.mark.parametrize("name", QUANTITIES)
def test_quantities_keep_their_scale_and_gaps_get_the_median(name):
    assert encoded(QUANTITIES[name]) == {"z": DATA.age.tolist()}
    gaps = DATA.index.isin([1, 8, 9])
    filled = DATA.age.astype(float).mask(gaps, DATA.age[~gaps].median())
    assert encoded(QUANTITIES[name].mask(gaps)) == {
        "z": filled.tolist(),
        "z missing": gaps.tolist(),
    }


@pytest.mark.parametrize("dtype", [bool, object, "boolean", "bool[pyarrow]", str, "category"])
def test_booleans(dtype):
    old = DATA.age > 40
    assert list(encoded(old.astype(dtype)).values()) == [old.tolist()]


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_a_flag_for_each_level_and_one_for_missing(dtype):
    site = DATA.site.mask(DATA.index < 3)
    expected = {f"z={level}": (site == level).tolist() for level in ("east", "north", "west")}
    assert encoded(site.astype(dtype)) == expected | {"z missing": site.isna().tolist()}


def test_declared_categories_are_categories_whatever_they_hold():
    grade = DATA.site.map({"east": 2, "north": 9, "west": 10})
    for values in (
        pd.Categorical(grade, categories=[10, 5, 9, 2], ordered=True),
        grade.astype(str).astype("category"),
        pd.arrays.ArrowExtensionArray(pa.array(grade).dictionary_encode()),
    ):
        assert encoded(values) == {f"z={g}": (grade == g).tolist() for g in (2, 9, 10)}
    assert len(encoded(pd.cut(DATA.age, [0, 35, 50, 99]))) == 3


def test_stray_spaces_and_capitals_in_a_category():
    assert encoded(DATA.site.mask(DATA.index < 9, DATA.site + " ")) == encoded(DATA.site)
    mixed = DATA.site.mask(DATA.index < 9, DATA.site.str.upper())
    assert len(warned(lambda: encoded(mixed), "'z'", "capitals", "'EAST', 'east'")) == 6
    assert len(encoded(mixed.astype("category"))) == 6


def test_encoding_looks_at_neither_treatment_nor_outcome():
    age = DATA.age.mask(DATA.index % 5 == 0)
    redrawn = DATA.assign(t=DATA.t.mask(DATA.match < 7, 1 - DATA.t), y=-(DATA.y**2))
    assert encoded(age, redrawn) == encoded(age)


def test_missing_covariates_lose_no_pair():
    data = changed(changed(clean_table(40), "x", [0, 7], "n/a"), "site", 3, None)
    trial = build(data, missing="raise")
    assert trial.n_pairs == 40 and "x is missing in 2 of 80" in repr(trial)
    assert np.isfinite(ploop.estimate(trial, learner="linear").std_error)


@pytest.mark.parametrize("values", [7.5, "same", DATA.x, DATA.site, DATA.site == "west"])
def test_constants_and_copies_change_nothing(values):
    trial = with_extra(values)
    assert_same(trial, CLEAN)
    assert "is not used" in repr(trial)


def test_a_covariate_named_twice():
    assert_same(build(DATA, covariates=np.array(["x", "age", "x", "site"])), CLEAN)


def test_columns_with_the_same_extremes_are_not_copies():
    middle = DATA.x.sort_values().index[10]
    assert with_extra(DATA.x.mask(DATA.index == middle, 0.0))._columns[-1] == "z"


def test_bad_scales_do_no_harm():
    scaled = DATA.assign(x=DATA.x * 1e9, age=DATA.age * 1e-9)
    ours, theirs = (
        ploop.estimate(build(data, covariates=["x", "age"]), learner="linear")
        for data in (scaled, DATA)
    )
    assert (ours.estimate, ours.variance) == pytest.approx((theirs.estimate, theirs.variance))


@pytest.mark.parametrize(
    "values",
    [
        np.nan,
        None,
        "NA",
        pd.NaT,
        pd.Categorical([None] * 24),
        pd.array([None] * 24, "null[pyarrow]"),
    ],
)
def test_an_empty_covariate(values):
    assert_same(warned(lambda: with_extra(values), "'z'", "no values"), CLEAN)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (changed(DATA, "age", 6, "unknown").age, ["'unknown'", "row 6", "astype('category')"]),
        (changed(DATA, "t", 6, "?").t.sort_index(), ["'?'", "row 6"]),
        (changed(DATA, "x", DATA.index[:18], "not tested").x, ["'not tested'", "13 more"]),
        (DATA.x.map("{:.2f}".format).str.replace(".", ","), ["1234.5"]),
        (DATA.age.map("{}%".format), ["1234.5"]),
        (DATA.age.map("${},000".format), ["1234.5"]),
        (DATES.dt.strftime("%d/%m/%Y"), ["dates", "pd.to_datetime"]),
        (QUANTITIES["iso text"].mask(DATA.index == 6, "1970-02-30"), ["'1970-02-30'", "row 6"]),
        (changed(DATA, "x", 6, -np.inf).x, ["infinite", "row 6"]),
        ([[age] for age in DATA.age], ["lists"]),
        (DATA.y, ["copy of the outcome"]),
        (DATA.y.map(repr), ["copy of the outcome"]),
        (DATA.y.mask(DATA.index == 2), ["copy of the outcome"]),
    ],
)
def test_spoiled_covariates_are_named(values, words):
    with refused("'z'", *words):
        with_extra(values)


@pytest.mark.parametrize(("name", "role"), [("y", "outcome"), ("t", "treatment")])
def test_outcome_and_treatment_are_not_covariates(name, role):
    with refused(f"'{name}' is the {role}"):
        build(DATA, covariates=["x", name])


@pytest.mark.parametrize("values", [DATA.t, 1 - DATA.t, DATA.t.map({1: "pill", 0: "none"})])
def test_a_covariate_that_gives_the_assignment_away_is_kept_with_a_warning(values):
    trial = warned(lambda: with_extra(values), "'z", "treated from the controls")
    assert len(trial._columns) == len(CLEAN._columns) + 1


@pytest.mark.parametrize("ids", [DATA.index, DATA.match])
def test_a_text_id_is_left_out(ids):
    names = [f"s{i}" for i in ids]
    assert_same(warned(lambda: with_extra(names), "'z'", "looks like an id"), CLEAN)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("z", DATA.index + 101),
        ("z", [f"s{i % 20}" for i in DATA.index]),
        ("student_id", DATA.index**2),
        ("PatientID", DATA.index**2),
        ("match", DATA.match),
    ],
)
def test_other_ids_draw_a_warning(name, values):
    warned(lambda: with_extra(values, name), f"'{name}'", "looks like an id")


@pytest.mark.parametrize("n_pairs", [3, 10, 30, 500])
def test_measurements_are_not_ids(n_pairs):
    rng, n = np.random.default_rng(n_pairs), 2 * n_pairs
    measurements = {
        "income": rng.choice(10**6, n, replace=False),
        "lipid": rng.integers(100, 300, n),
        "grade": np.arange(n_pairs).repeat(2) % 4,
        "enrolled": pd.date_range("2024-01-01", periods=n),
        "dose": np.linspace(0, 1, n),
    }
    trial = build(clean_table(n_pairs).assign(**measurements), covariates=list(measurements))
    assert trial._columns == tuple(measurements)


@pytest.mark.parametrize(
    ("n_pairs", "n_levels", "limit"), [(50_000, 100_000, "1,000"), (100_000, 900, "100,000,000")]
)
def test_categories_too_large_to_encode(n_pairs, n_levels, limit):
    rows = np.arange(2 * n_pairs)
    data = {"match": rows // 2, "t": rows % 2, "y": rows, "z": pd.Categorical(rows % n_levels)}
    with refused("'z'", f"{n_levels:,} levels", limit):
        build(data, covariates="z")
