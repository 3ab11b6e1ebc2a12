"""Answers in words, codes for missing, dates and foreign types give the plain table's trial."""

import ast

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from table_helpers import assert_same, build, changed, clean_table, first_complaint, refused, warned

from ploop import Experiment
from ploop._trial.bands import in_natural_order
from ploop._trial.columns import distinct, sort_levels

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

DATA = clean_table(20)
CLEAN = build(DATA)
HIGH = DATA.y > 0
BINARY = build(DATA.assign(y=HIGH))


@pytest.mark.parametrize(
    ("yes", "no", "dtype"),
    [
        ("Yes", "No", object),
        ("y", "n", "string"),
        ("TRUE", "FALSE", "category"),
        ("Sí", "No", object),
    ]
    + [("1_yes", "0_no", "category"), ("1. Yes", "2. No", "string"), ("Yes (0)", "No (1)", object)],
)
def test_yes_counts_as_one(yes, no, dtype):
    trial = build(DATA.assign(y=HIGH.map({True: yes, False: no}).astype(dtype)))
    assert_same(trial, BINARY)
    assert trial.event == yes and f"{yes!r} counts as 1" in repr(trial)
    assert BINARY.event is None


@pytest.mark.parametrize(("event", "other"), [("dead", "alive"), ("No", "Yes"), (2, 1)])
def test_any_two_answers_with_the_event_named(event, other):
    trial = build(DATA.assign(y=HIGH.map({True: event, False: other})), event=str(event).upper())
    assert_same(trial, BINARY)
    assert trial.event == event


def test_answers_that_need_a_decision():
    status = DATA.assign(y=HIGH.map({True: "dead", False: "alive"}))
    with refused("event='alive'", "event='dead'"):
        build(status)
    with refused("Did you mean 'dead'"):
        build(status, event="deads")
    unsure = changed(DATA.assign(y=HIGH.map({True: "Yes", False: "No"})), "y", 4, "Don't know")
    for options in ({}, {"event": "Yes"}):
        with refused("Don't know", "missing_codes="):
            build(unsure, **options)
    assert warned(lambda: build(unsure, missing_codes="don't know"), "pair 3").event == "Yes"


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1), (1, 5), (1, -1), ("1", "2")])
def test_two_codes_are_questioned_until_the_event_is_named(yes, no):
    coded = DATA.assign(y=HIGH.map({True: yes, False: no}))
    warned(lambda: build(coded), "used as numbers", f"event={yes}", f"event={no}")
    assert_same(build(coded, event=yes), BINARY)


def test_two_codes_in_a_wide_table_and_two_amounts():
    wide = {"t": [1, 1, 2, 1], "c": [2, 2, 2, 2]}
    warned(lambda: Experiment.from_wide(wide, outcome=("t", "c")), "'t' with 'c'", "event=1")
    assert build(DATA.assign(y=250 * HIGH)).event is None


@pytest.mark.parametrize(
    ("treated", "control"),
    [("Intervention", "Control"), ("Active", "Sham"), ("Experimental arm", "Usual care")]
    + [("1_yes", "0_no"), ("0_drug", "1_placebo"), ("2 = Treatment", "1 = Control group")],
)
def test_arms_that_say_which_is_which(treated, control):
    assert_same(build(DATA.assign(t=DATA.t.map({1: treated, 0: control}))), CLEAN)


def test_a_control_is_never_the_first_advice_for_the_treated_arm():
    with refused("Pass treated='Yoga' or treated='Control'"):
        build(DATA.assign(t=DATA.t.map({1: "Yoga", 0: "Control"})))
    with refused("does not say who was treated"):
        build(DATA.assign(t=DATA.t.map({1: "Sham", 0: "Control"})))


@pytest.mark.parametrize(("dose", "typed"), [(30, "30%"), (0.3, "30%"), (2.5, "2,5"), (5, "$5")])
def test_an_arm_can_be_named_as_the_file_spells_it(dose, typed):
    assert_same(build(DATA.assign(t=dose * DATA.t), treated=typed), CLEAN)


def test_an_outcome_that_is_blank_in_one_arm():
    take_up = DATA.assign(y=(DATA.age % 5).where(DATA.t == 1))
    for table in (take_up, take_up.assign(y=take_up.t.map({1: "attended", 0: ""}))):
        with refused("'y' is blank in 20 of the 20 rows of the control arm", "0 is probably meant"):
            build(table)
    with refused("'c' is blank", "control arm"):
        Experiment.from_wide({"t": [3, 0, 4], "c": [None] * 3}, outcome=("t", "c"))
    crossed_over = take_up.assign(y=take_up.y.mask(DATA.match <= 3, DATA.age % 5))
    assert "17 of the 20" in first_complaint(lambda: build(crossed_over, covariates=()))


@pytest.mark.parametrize("as_text", [False, True])
def test_a_duration_is_in_days(as_text):
    hours = DATA.age // 3 + DATA.index % 7
    stay = hours.astype(str) + ":00:00" if as_text else pd.to_timedelta(hours, unit="h")
    trial = build(DATA.assign(y=stay), covariates=())
    assert_same(trial, build(DATA.assign(y=hours / 24), covariates=()))
    assert "in days" in repr(trial)
    assert_same(build(DATA.assign(age=stay)), build(DATA.assign(age=hours / 24)))


@pytest.mark.parametrize(
    "labels",
    [
        ["<5", "5-9", "10-14", "≥15", "unknown"],
        ["Under 18", "18 to 64", "65 and over", "Over 100"],
        ["none", "0.5-1", "1-2.5", "10+"],
        ["(-inf, -1.5]", "(-1.5, 0]", "(0, 10]", "(10, inf]"],
        ["$999 or less", "$1,000-$9,999", "$10,000+"],
        ["age 5-9", "age 10-14"],
        ["Low", "Medium", "High", "Other"],
        ["A2", "A10", "B1"],
        ["east", "north", "west"],
    ],
)
def test_bands_are_in_their_natural_order(labels):
    codes, found = in_natural_order(*sort_levels(*distinct(pd.Series([*labels[::-1], None]))))
    assert found.tolist() == labels and codes.tolist() == [*range(len(labels))][::-1] + [-1]


def test_a_wide_column_may_hold_one_answer():
    trial = Experiment.from_wide({"t": ["yes", "no", "yes"], "c": ["no"] * 3}, outcome=("t", "c"))
    assert trial._units.outcome.tolist() == [1, 0, 0, 0, 1, 0] and trial.event == "yes"


@pytest.mark.parametrize("blank", [".a", ".Z", "._"])
def test_the_missing_values_of_stata_and_sas(blank):
    assert_same(build(changed(DATA, "x", 4, blank)), build(changed(DATA, "x", 4, np.nan)))
    trial = warned(lambda: build(changed(DATA, "y", 4, blank)), "pair 3")
    assert_same(trial, build(DATA[DATA.match != 3]))


COLUMNS = {"outcome": "y", "treatment": "t", "covariates": ["x", "age"]}
CONSTRUCTORS = {
    "from_long": lambda d, **options: Experiment.from_long(d, pair="match", **COLUMNS, **options),
    "complete": lambda d, **options: Experiment.complete(d, **COLUMNS, **options),
    "unpaired": lambda d, **options: Experiment.unpaired(d, **COLUMNS, **options),
    "from_arrays": lambda d, **options: Experiment.from_arrays(
        d.y, d.t, d.match, d[["x", "age"]], **options
    ),
    "from_wide": lambda d, **options: Experiment.from_wide(
        pd.merge(d[d.t == 1], d[d.t == 0], on="match"),
        outcome=("y_x", "y_y"),
        covariates={"x": ("x_x", "x_y"), "age": ("age_x", "age_y")},
        **options,
    ),
}


@pytest.mark.parametrize("name", CONSTRUCTORS)
def test_codes_draw_a_warning_until_they_are_declared(name):
    make = CONSTRUCTORS[name]
    coded = changed(DATA, "y", 4, -99.0)
    warned(lambda: make(coded), "-99", "missing_codes=[-99]")
    expected = warned(lambda: make(changed(DATA, "y", 4, np.nan)), "Dropped")
    assert_same(warned(lambda: make(coded, missing_codes=["-99"]), "Dropped"), expected)
    assert make(coded, missing_codes=[]).n_units == 40

    coded = changed(DATA, "age", 4, 999.0)
    warned(lambda: make(coded), "'age", "999")
    assert_same(make(coded, missing_codes=999), make(changed(DATA, "age", 4, np.nan)))


def test_codes_by_column_and_never_in_ids_unasked():
    data = changed(changed(DATA, "age", 4, 999.0), "x", 6, 20.0)
    trial = build(data, missing_codes={"age": 999, "x": [20]})
    assert_same(trial, build(changed(changed(DATA, "age", 4, np.nan), "x", 6, np.nan)))
    assert "age has a missing code in 1" in repr(trial)
    assert_same(build(DATA, missing_codes=[3]), CLEAN)
    with refused("missing_codes=", "Did you mean 'age'"):
        build(DATA, missing_codes={"ages": 999})


def test_declaring_one_code_does_not_hide_another():
    data = changed(changed(DATA, "age", 4, -99.0), "age", 5, -98.0)
    warned(lambda: build(data), "missing_codes=[-99, -98]")
    warned(lambda: build(data, missing_codes=-99), "missing_codes=[-98]")


def test_codes_in_the_treatment_and_the_blocks():
    blocks = {"block": "match", "treated": 1, "control": 0}
    triples = clean_table(10, arms=(1, 0, 0, 1))
    warned(lambda: build(changed(triples, "t", 4, -99.0), **blocks), "-99", "another arm")
    strays = changed(triples, "match", [0, 1, 2, 3], -99.0)
    warned(lambda: build(strays, **blocks), "missing_codes={'match': [-99]}")


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (RNG.integers(1, 6, 40), 99),
        (RNG.integers(0, 2, 40), 9),
        (RNG.integers(20, 70, 40), -9),
        (RNG.integers(20, 70, 40), -1),
        (RNG.normal(25, 4, 40).round(1), 999.9),
        (RNG.lognormal(10, 1, 40).round(), -888),
        (RNG.lognormal(10, 1, 40).round(), 99_999_999),
    ],
)
def test_codes_of_other_shapes(values, code):
    data = changed(DATA.assign(age=values), "age", 4, float(code))
    warned(lambda: build(data), f"missing_codes=[{code}]")


@pytest.mark.parametrize(
    ("values", "extreme"),
    [
        (np.linspace(35, 72, 40).round(), 99),
        (np.linspace(50, 60, 40).round(), 99),
        (np.geomspace(50, 6_000, 40).round(), 9_999),
        (np.geomspace(50, 6_000, 40).round(), 250_000),
        (np.linspace(-60, 60, 40).round(), -99),
        (np.arange(40) % 7, -1),
        (np.arange(40) % 5, 9),
    ],
)
def test_ordinary_extremes_are_not_codes(values, extreme):
    assert build(changed(DATA.assign(age=values), "age", 4, float(extreme))).n_pairs == 20


DATES = pd.Timestamp("1998-11-01") + pd.to_timedelta(DATA.age * 13, unit="D")


@pytest.mark.parametrize(
    "spelling",
    ["%d%b%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%Y/%m/%d", "%d%b%y"]
    + ["%d%b%Y %H:%M:%S", "%d%b%Y:%H:%M:%S", "%d-%b-%y %I:%M %p"],
)
def test_dates_with_a_named_month_or_the_year_first(spelling):
    expected = build(DATA.assign(age=DATES))
    for case in (str.lower, str.upper):
        assert_same(build(DATA.assign(age=DATES.dt.strftime(spelling).map(case))), expected)


@pytest.mark.parametrize(
    ("placeholder", "convert"),
    [
        ("9999-09-09", lambda texts: texts),
        ("9999-12-31", lambda texts: texts.to_numpy().astype("datetime64[s]")),
        ("1900-01-01", lambda texts: pd.to_datetime(texts).dt.strftime("%d%b%Y")),
        ("1970-01-01", lambda texts: pd.to_datetime(texts).dt.date),
        ("2099-12-31", lambda texts: pd.to_datetime(texts).dt.tz_localize("Asia/Tokyo")),
    ],
)
def test_a_placeholder_date_is_questioned_until_it_is_declared(placeholder, convert):
    texts, unknown = DATES.dt.strftime("%Y-%m-%d"), DATA.index.isin([4, 9])
    coded = DATA.assign(age=convert(texts.mask(unknown, placeholder)))
    message = first_complaint(lambda: build(coded))
    assert "'age'" in message and "rows 4, 9" in message and "used as a date" in message
    expected = build(coded.assign(age=coded.age.mask(unknown)))
    advised = ast.literal_eval(message.split("missing_codes=")[1].split(". ")[0])
    for codes in (advised, placeholder, np.datetime64(placeholder)):
        assert_same(build(coded, missing_codes=codes), expected)


def test_dates_of_birth_are_ordinary():
    born = pd.to_datetime((1990 - DATA.age % 20).astype(str)).mask(DATA.index == 4, "1931-01-01")
    assert build(DATA.assign(age=born)).n_pairs == 20


@pytest.mark.parametrize(("period", "spelling"), [("M", "%Ym%m"), ("M", "%b-%y"), ("Q", "%Yq%q")])
def test_months_and_quarters(period, spelling):
    periods = DATES.dt.to_period(period)
    texts = periods.dt.strftime(spelling)
    assert_same(build(DATA.assign(age=texts)), build(DATA.assign(age=periods)))


@pytest.mark.parametrize("odd", ["31-Feb-99", "03-Mär-99", "3-Jun"])
def test_a_date_that_cannot_be_read_is_named(odd):
    with refused("'age'", odd, "row 4"):
        build(DATA.assign(age=DATES.dt.strftime("%d-%b-%y").mask(DATA.index == 4, odd)))


def test_arrow_string_views_and_unions():
    text = DATA.assign(t=DATA.t.map({1: "T", 0: "C"}), match=DATA.match.astype(str))
    table = pa.Table.from_pandas(text)
    views = [
        (f.name, pa.string_view() if "string" in str(f.type) else f.type) for f in table.schema
    ]
    table = table.cast(pa.schema(views))
    assert_same(build(table.to_pandas(types_mapper=pd.ArrowDtype)), CLEAN)
    union = pa.UnionArray.from_sparse(pa.array([0] * 40, pa.int8()), [pa.array(range(40))])
    assert_same(build(table.append_column("unused", union)), CLEAN)


def test_polars_types_that_arrow_lacks():
    frame = pl.from_pandas(DATA).with_columns(
        hash=pl.Series([2**100 + i for i in range(40)], dtype=pl.Int128),
        nested=pl.Series([[i] for i in range(40)], dtype=pl.List(pl.Int128)),
    )
    assert_same(build(frame), CLEAN)
    wider = frame.cast({"age": pl.Int128, "match": pl.Int128})
    assert_same(build(wider, block="match"), CLEAN)


@pytest.mark.parametrize("name", ["from_long", "complete", "unpaired"])
def test_the_arguments_rebuild_the_trial(name):
    data = changed(DATA, "age", 4, 999.0)
    trial = CONSTRUCTORS[name](data, missing_codes=999)
    assert_same(getattr(Experiment, trial._constructor)(data, **trial._arguments), trial)
