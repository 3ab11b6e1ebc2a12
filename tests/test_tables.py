"""Tables as people keep them give the clean table's trial, or say what is wrong."""

import dataclasses
import decimal
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from table_helpers import assert_same, build, changed, clean_table, refused, warned

import ploop
from ploop import Experiment

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

DATA = clean_table()
CLEAN = build(DATA)


def test_the_clean_table_is_paired_treated_first():
    treated, control = (DATA[DATA.t == arm].set_index("match") for arm in (1, 0))
    units = CLEAN._units
    assert units.outcome[::2].tolist() == treated.y.tolist()
    assert units.covariates[1::2, 0].tolist() == control.x.tolist()
    assert DATA.y.to_numpy()[units.row].tolist() == units.outcome.tolist()
    assert units.sorted().row.tolist() == units.row.tolist()
    assert CLEAN._ids.tolist() == list(range(1, 13)) and CLEAN._ids.name == "match"
    assert (CLEAN.n_pairs, CLEAN.n_units, CLEAN.n_individuals) == (12, 24, 24)
    assert (CLEAN.design, CLEAN.clustered, CLEAN.outcome) == ("pairs", False, "y")
    assert CLEAN.dropped.empty and list(CLEAN.dropped) == ["id", "reason", "rows"]
    assert ploop.simple_difference(CLEAN).estimate == pytest.approx((treated.y - control.y).mean())


TABLES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "sorted by arm": lambda d: d.sort_values(["t", "y"], ignore_index=True),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "text index": lambda d: d.set_axis([f"r{-i}" for i in d.index]),
    "id in the index": lambda d: d.set_index("match"),
    "id and arm in the index": lambda d: d.set_index(["match", "t"]),
    "objects": lambda d: d.astype(object),
    "all text": lambda d: d.map(str),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow types": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "sparse": lambda d: d.astype({"t": "Sparse[int]", "x": "Sparse[float]"}),
    "small integers": lambda d: d.astype({"t": "uint8", "match": "int8", "age": "float16"}),
    "decimals": lambda d: d.assign(y=d.y.map(decimal.Decimal)),
    "categorical outcome": lambda d: d.astype({"y": "category"}),
    "bytes": lambda d: d.assign(site=d.site.map(str.encode)),
    "unused junk": lambda d: d.assign(notes=[[i] for i in d.index], z=np.inf),
    "polars": pl.from_pandas,
    "polars categorical": lambda d: pl.from_pandas(d[::-1]).cast({"site": pl.Categorical}),
    "arrow table": pa.Table.from_pandas,
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of series": lambda d: dict(d.items()),
    "records": lambda d: d.to_dict("records"),
    "structured array": lambda d: d.to_records(),
}


@pytest.mark.parametrize("name", TABLES)
def test_any_table(name):
    assert_same(build(TABLES[name](DATA)), CLEAN)


def test_polars_without_pyarrow(monkeypatch):
    def absent(self):
        raise ModuleNotFoundError("No module named 'pyarrow'")

    frame = pl.from_pandas(DATA).cast({"site": pl.Categorical})
    monkeypatch.setattr(pl.DataFrame, "to_pandas", absent)
    monkeypatch.setattr(pl.Series, "to_pandas", absent)
    assert_same(build(frame), CLEAN)


IDS = {
    "floats": lambda i: i.astype(float),
    "fractions": lambda i: i / 8,
    "negative": lambda i: i - 6,
    "huge": lambda i: i + 2**60,
    "digits": lambda i: i.astype(str),
    "long digits": lambda i: i.map(lambda k: str(10**24 + k)),
    "padded": lambda i: i.map(" {:02} ".format),
    "prefixed": lambda i: "P" + i.astype(str),
    "unused levels": lambda i: pd.Categorical(i, categories=range(20, 0, -1)),
    "text categories": lambda i: i.astype(str).astype("category"),
    "arrow dictionary": lambda i: pd.arrays.ArrowExtensionArray(pa.array(i).dictionary_encode()),
    "mixed": lambda i: pd.Series([(k, str(k), float(k))[j % 3] for j, k in enumerate(i)]),
    "dates": lambda i: pd.to_datetime(i, unit="D"),
}


@pytest.mark.parametrize("name", IDS)
def test_any_ids(name):
    data = DATA.assign(match=IDS[name](DATA.match))
    assert_same(build(data.sample(frac=1, random_state=2)), CLEAN)


def test_a_messy_table_gives_the_same_forest():
    messy = DATA.map(str).assign(t=DATA.t.map({1: " Yes", 0: "no"}), constant=1).iloc[::-1]
    trial = build(messy, covariates=["x", "constant", "age", "site"])
    ours, theirs = (ploop.estimate(t, learner="forest") for t in (trial, CLEAN))
    assert (ours.estimate, ours.variance) == (theirs.estimate, theirs.variance)


def test_leading_zeros_keep_ids_apart():
    data = DATA.assign(match=DATA.match.astype(str).replace({"1": "02"}))
    assert_same(build(data), CLEAN)


def test_ids_that_differ_by_spaces_are_joined_aloud():
    data = changed(DATA.astype({"match": str}), "match", 4, "3\N{NO-BREAK SPACE}")
    assert_same(warned(lambda: build(data), "'match'", "stray spaces"), CLEAN)


@pytest.mark.parametrize("ids", [DATA.match + 2.0**60, DATA.match.replace(3, np.inf)])
def test_ids_that_floats_cannot_hold(ids):
    with refused("'match'", "as text"):
        build(DATA.assign(match=ids))


@pytest.mark.parametrize("dtype", [None, object, "category"])
@pytest.mark.parametrize(
    ("treated", "control"),
    [(1, 0), (True, False), ("1", "0"), ("TRUE", "FALSE"), ("Yes", "No"), ("T", "C"), ("T", "F")]
    + [("treatment", "control"), ("Treated", "Control")],
)
def test_plain_codings(treated, control, dtype):
    column = DATA.t.map({1: treated, 0: control})
    trial = build(DATA.assign(t=column.astype(dtype or column.dtype)))
    assert_same(trial, CLEAN)
    assert (trial.treated, trial.control) == (treated, control)
    assert type(trial.treated) is type(treated)


def test_case_and_spaces_in_treatment():
    words = DATA.t.map({1: "Treated", 0: "Control"})
    words[:6] = " " + words[:6].str.upper() + "\t"
    trial = build(DATA.assign(t=words))
    assert_same(trial, CLEAN)
    assert trial.treated == "Treated"


@pytest.mark.parametrize(
    ("treated", "control"),
    [(2, 1), (1, 2), (1, -1), ("A", "B"), ("B", "A"), ("aspirin", "placebo"), ("T", "N"), (0.5, 0)],
)
def test_other_codings_are_never_guessed(treated, control):
    data = DATA.assign(t=DATA.t.map({1: treated, 0: control}))
    with refused("'t'", "treated="):
        build(data)
    for options in ({"treated": treated}, {"control": control}, {"treated": str(treated).lower()}):
        trial = build(data, **options)
        assert_same(trial, CLEAN)
        assert (trial.treated, trial.control) == (treated, control)


def test_naming_the_other_arm_flips_the_sign():
    flipped = ploop.simple_difference(build(DATA, treated=0))
    assert flipped.estimate == pytest.approx(-ploop.simple_difference(CLEAN).estimate)


def test_a_word_for_missing_can_be_named_as_a_level():
    data = DATA.assign(t=DATA.t.map({1: "K", 0: "Na"}))
    assert_same(build(data, control="Na"), CLEAN)


WORDS = DATA.assign(t=DATA.t.map({1: "drug", 0: "placebo"}))
TRIPLE = pd.concat([DATA, DATA.loc[[4]].assign(y=0.0)], ignore_index=True)
ERRORS = [
    (WORDS, {"treated": "drugs"}, ["Did you mean 'drug'"]),
    (WORDS, {"treated": "drug", "control": "DRUG"}, ["both name"]),
    (WORDS, {"treated": ["drug"]}, ["one level"]),
    (changed(WORDS, "t", 3, "herb"), {}, ["'herb'", "treated= and control=", "block="]),
    (
        changed(WORDS, "t", 3, "herb"),
        {"treated": "drug", "control": "placebo"},
        ["row 3", "block="],
    ),
    (DATA.assign(t=1), {}, ["'t'", "control arm"]),
    (DATA.assign(t=None), {}, ["'t'", "no values"]),
    (changed(DATA, "t", [4, 5], 1), {}, ["same arm", "'t'", "pair 3"]),
    (changed(changed(DATA, "t", [4, 5], 0), "y", 4, np.nan), {}, ["same arm", "pair 3"]),
    (TRIPLE, {}, ["'match'", "pair 3", "block="]),
    (changed(TRIPLE, "t", 24, np.nan), {}, ["pair 3", "block="]),
    (DATA.assign(match=DATA.match % 6), {}, ["an id that no other pair has", "1 more"]),
    (pd.concat([DATA, DATA.loc[[4]]]), {}, ["duplicated rows", "row 4", "pair 3"]),
    (pd.concat([TABLES["unused junk"](DATA)] * 2), {}, ["duplicated rows"]),
    (changed(DATA, "y", 7, np.inf), {}, ["'y'", "infinite", "row 7"]),
    (changed(DATA, "y", 7, "-inf"), {}, ["'y'", "infinite", "row 7"]),
    (changed(DATA, "y", 7, 1e300), {}, ["'y'", "row 7"]),
    (changed(DATA, "y", 7, "absent"), {}, ["'y'", "'absent'", "row 7"]),
    (changed(DATA, "y", 7, "1,5"), {}, ["'y'", "'1,5'", "row 7"]),
    (DATA.assign(y=DATA.y + 1j), {}, ["'y'", "numbers"]),
    (DATA.assign(y=pd.to_datetime(DATA.age, unit="D")), {}, ["'y'", "numbers"]),
    (DATA.assign(y=np.nan), {}, ["Too few pairs", "missing outcome"]),
    (DATA.assign(match=np.nan), {}, ["Too few pairs", "missing id"]),
    (DATA.assign(match=DATA.index), {}, ["Too few pairs", "'match'"]),
    (DATA.assign(match=[[i] for i in DATA.match]), {}, ["'match'", "lists"]),
    (DATA[:2], {}, ["Too few pairs", "at least 2"]),
    (DATA[:0], {}, ["no rows"]),
    (DATA, {"pair": "Match "}, ["pair=", "Did you mean 'match'"]),
    (DATA, {"covariates": ["x", "sight"]}, ["'sight'", "Did you mean 'site'"]),
    (DATA, {"outcome": "result"}, ["The columns are"]),
    (DATA, {"outcome": DATA.y}, ["name of one column"]),
    (DATA, {"outcome": "t"}, ["both outcome and treatment"]),
    (DATA, {"missing": "rase"}, ["Did you mean 'raise'"]),
    (DATA, {"pair": None}, ["exactly one", "unpaired"]),
    (DATA, {"pair": "match", "block": "site"}, ["exactly one"]),
    (pd.concat([DATA, DATA.y], axis=1), {}, ["More than one column", "'y'"]),
    ("trial.csv", {}, ["read_table"]),
    (DATA.to_numpy(), {}, ["from_arrays"]),
    (pl.from_pandas(DATA).lazy(), {}, [".collect()"]),
    (DATA.to_dict("list") | {"y": [1, 2]}, {}, ["same length", "'y' has 2"]),
]


@pytest.mark.parametrize(("data", "options", "words"), ERRORS)
def test_errors_name_the_cause(data, options, words):
    with refused(*words):
        build(data, **options)


WITHOUT_THIRD = build(DATA[DATA.match != 3])


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, "", " NA "], ids=repr)
@pytest.mark.parametrize("column", ["y", "t", "match"])
def test_a_gap_drops_the_whole_pair(column, gap):
    data = changed(DATA, column, 4, gap)
    trial = warned(lambda: build(data), f"'{column}'", "1 of 12 pairs", "attrition", "bias")
    assert_same(trial, WITHOUT_THIRD)
    assert [int(i) for i in trial.dropped["id"].dropna()] == [3]
    assert trial.dropped["rows"].sum() == 2 and trial.n_pairs == 11
    with refused(f"'{column}'", "missing='drop'"):
        build(data, missing="raise")


@pytest.mark.parametrize("name", ["nullable", "arrow types", "polars", "arrow table"])
@pytest.mark.parametrize("column", ["y", "t", "match"])
def test_gaps_in_other_types(column, name):
    data = TABLES[name](changed(DATA, column, 4, np.nan))
    assert_same(warned(lambda: build(data), "pair 3"), WITHOUT_THIRD)


def test_an_absent_partner_is_a_gap():
    data = DATA[(DATA.match != 3) | (DATA.t == 1)]
    trial = warned(lambda: build(data), "no control unit", "pair 3", "'match'")
    assert_same(trial, WITHOUT_THIRD)
    assert trial.dropped.to_dict("records") == [{"id": 3, "reason": "no control unit", "rows": 1}]
    result = ploop.simple_difference(trial)
    assert result.estimate == ploop.simple_difference(WITHOUT_THIRD).estimate
    assert result.dropped.equals(trial.dropped)
    with refused("pair 3"):
        build(data, missing="raise")


def test_two_rows_without_an_id_are_not_a_pair():
    data = changed(DATA, "match", [4, 5], "NA")
    assert_same(warned(lambda: build(data), "missing id", "rows 4, 5"), WITHOUT_THIRD)


def test_a_dropped_pair_leaves_no_trace_in_the_covariates():
    data = changed(changed(DATA, "age", 0, np.nan), "site", 5, "south")
    data = changed(changed(data, "age", [4, 5], 99.0), "x", 5, "withdrew")
    trial = warned(lambda: build(changed(data, "y", 4, np.nan)), "pair 3")
    assert_same(trial, build(data[data.match != 3]))


def test_the_warning_points_at_the_caller():
    with pytest.warns(ploop.DataWarning) as record:
        Experiment.from_arrays([1, 2, 3, 5, 8], [1, 0, 1, 0, 1], [1, 1, 2, 2, 3])
    assert record[0].filename == __file__


WIDE = DATA.pivot(index="match", columns="t")
WIDE.columns = [f"{name}{arm}" for name, arm in WIDE.columns]
WIDE = WIDE.infer_objects().reset_index()


def widely(data, **options):
    covariates = {name: (f"{name}1", f"{name}0") for name in ("x", "age", "site")}
    defaults = {"outcome": ("y1", "y0"), "covariates": covariates, "pair": "match"}
    return Experiment.from_wide(data, **defaults | options)


def test_wide_is_long():
    trial = widely(WIDE[::-1])
    assert_same(trial, CLEAN)
    assert (trial.treated, trial.control, trial.covariates) == ("y1", "y0", ("x", "age", "site"))
    assert (trial._units.row[::2] < trial._units.row[1::2]).all()
    assert_same(widely(WIDE.set_index("match"), pair=None), CLEAN)
    assert_same(widely(pl.from_pandas(WIDE)), CLEAN)
    assert_same(widely(WIDE.astype({"age1": str, "site0": "category"})), CLEAN)


@pytest.mark.parametrize("covariates", ["x1", ["x1"], {"shared": "x1"}])
def test_a_wide_covariate_that_both_members_share(covariates):
    column = widely(WIDE, covariates=covariates)._units.covariates[:, 0]
    assert column.tolist() == WIDE.x1.repeat(2).tolist()


def test_wide_without_ids_ignores_row_order_and_assignment():
    trial = widely(WIDE, pair=None)
    assert_same(widely(WIDE.sample(frac=1, random_state=0, ignore_index=True), pair=None), trial)
    assert trial._units.outcome[::2].tolist() == WIDE.y1[trial._ids].tolist()
    swapped = WIDE.rename(columns=lambda name: name.translate(str.maketrans("01", "10")))
    redrawn = pd.concat([WIDE[:5], swapped[5:]])
    assert widely(redrawn, pair=None)._ids.equals(trial._ids)


def test_a_gap_in_a_wide_table():
    trial = warned(lambda: widely(changed(WIDE, "y0", 2, np.nan)), "'y0'", "pair 3")
    assert_same(trial, WITHOUT_THIRD)
    assert trial.dropped.to_dict("records") == [{"id": 3, "reason": "missing outcome", "rows": 1}]
    trial = warned(lambda: widely(changed(WIDE, "match", 2, None)), "'match'", "row 2")
    assert_same(trial, WITHOUT_THIRD)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (WIDE, {"outcome": "y1"}, ["two columns"]),
        (WIDE, {"outcome": {"y1", "y0"}}, ["two columns"]),
        (WIDE, {"outcome": ("y1", "y1")}, ["'y1'", "both"]),
        (WIDE, {"covariates": {"x": ("x1",)}}, ["two columns"]),
        (WIDE, {"covariates": [("x1", "x0")]}, ["needs a name"]),
        (WIDE, {"covariates": {"x": ("x1", "y0")}}, ["'y0' is the outcome"]),
        (changed(WIDE, "age0", 5, "old"), {}, ["'age0'", "'old'", "row 5"]),
        (pd.concat([WIDE, WIDE[2:3]]), {}, ["pair 3", "more than one row"]),
    ],
)
def test_wide_errors(data, options, words):
    with refused(*words):
        widely(data, **options)


def test_a_repeated_row_in_a_wide_table_without_ids():
    data = pd.concat([WIDE, WIDE[2:3]], ignore_index=True).drop(columns="match")
    warned(lambda: widely(data, pair=None), "duplicated rows", "row 12")


@pytest.mark.parametrize(
    "convert", [list, tuple, np.array, pd.Series, pd.Index, pl.Series, pa.array]
)
def test_arrays(convert):
    y, t, pair, x = (convert(DATA[name].tolist()) for name in ("y", "t", "match", "x"))
    assert_same(Experiment.from_arrays(y, t, pair, x), build(DATA, covariates="x"))
    assert_same(Experiment.from_arrays(y, t, pair, []), build(DATA, covariates=None))


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pl.from_pandas,
        pa.table,
        np.array,
        lambda d: d.to_dict("list"),
        lambda d: d.to_numpy().tolist(),
    ],
)
def test_covariate_matrices(convert):
    data = DATA[::-1]
    covariates = convert(data[["x", "age", "site"]])
    assert_same(Experiment.from_arrays(data[["y"]], data.t, data.match, covariates), CLEAN)


def test_a_masked_entry_is_a_gap():
    y = np.ma.masked_array(DATA.y, DATA.index == 4)
    trial = warned(lambda: Experiment.from_arrays(y, DATA.t, DATA.match), "pair 3")
    assert trial.n_pairs == 11


def test_arrays_are_never_aligned_or_padded():
    with refused("different indexes"):
        Experiment.from_arrays(DATA.y.sort_values(), DATA.t, DATA.match)
    with refused("different indexes"):
        Experiment.from_arrays(DATA.y, DATA.t, DATA.match, DATA[["x"]][::-1])
    with refused("same length", "24"):
        Experiment.from_arrays(DATA.y, DATA.t, DATA.match, np.zeros((2, 24)))
    with refused("'outcome'", "one entry for each row"):
        Experiment.from_arrays("y", DATA.t, DATA.match)
    with refused("named 'pair'"):
        Experiment.from_arrays(DATA.y, DATA.t, DATA.match, {"pair": DATA.x})


def test_the_table_is_neither_changed_nor_shared():
    y, x = DATA.y.to_numpy(copy=True), DATA.x.to_numpy(copy=True)
    x[3] = np.nan
    data = pd.DataFrame({"y": y, "x": x, "t": DATA.t, "match": DATA.match}, copy=False)
    before = data.copy(deep=True)
    trial = build(data, covariates="x")
    pd.testing.assert_frame_equal(data, before)
    y[:], x[:] = 0, 0
    assert_same(trial, build(before, covariates="x"))


def test_an_experiment_is_frozen_and_can_be_pickled():
    assert_same(pickle.loads(pickle.dumps(CLEAN)), CLEAN)
    with pytest.raises(dataclasses.FrozenInstanceError):
        CLEAN.outcome = "x"
    assert "12 pairs" in repr(CLEAN) and "treated: 1" in repr(CLEAN)


def test_a_table_in_place_of_an_experiment():
    with refused("DataFrame", "from_long"):
        ploop.estimate(DATA)


def test_the_electric_company_in_both_shapes(shared, reference):
    expected = reference["electric"]["estimate"][0]
    long = pd.read_csv(shared / "data/electric.csv")
    wide = pd.read_csv(shared / "data/electric_wide.txt", sep=r"\s+")
    for trial in (
        Experiment.from_long(long, **reference["electric"]["columns"]),
        Experiment.from_wide(
            wide,
            outcome=("treated_posttest", "control_posttest"),
            covariates={"pretest": ("treated_pretest", "control_pretest"), "grade": "grade"},
        ),
    ):
        result = ploop.estimate(trial, **expected["options"])
        assert result.estimate == pytest.approx(expected["estimate"], rel=1e-9)
