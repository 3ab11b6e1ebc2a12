"""A record, with the table, is enough to compute its result again."""

import json
from functools import partial
from pydoc import locate

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler
from trials import SMALL_FOREST, designs, pairs, world

import ploop
from ploop import Experiment
from ploop._analysis.estimate import DEFAULTS
from ploop._analysis.record import describe, fingerprint
from ploop._method.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")
WORLDS = designs(copies=3) | {"strata": world([(1, 0) * 6] * 2)}


def stored(result):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))


def built(value):
    """An option from its description, as a reader of the record would build it."""
    if isinstance(value, list):
        named_step = len(value) == 2 and isinstance(value[0], str)
        return (tuple if named_step else list)(map(built, value))
    if not isinstance(value, dict):
        return value
    if "callable" in value:
        return locate(value["callable"])
    if value.get("class") == "dict":
        return {key: built(item) for key, item in value["items"]}
    if "class" in value:
        parameters = built(value["parameters"])
        parameters |= {name: tuple(parameters[name]) for name in value.get("tuples", ())}
        return locate(value["class"])(**parameters)
    return {name: built(item) for name, item in value.items()}


def reproduced(record, table):
    trial = getattr(Experiment, record["constructor"])(table, **record["arguments"])
    options = built(record["options"])
    if "per_constructor" in record:
        constructor = getattr(Experiment, record["per_constructor"])
        options["per"] = constructor(table, **record["per_arguments"])
    return stored(getattr(ploop, record["function"])(trial, **options))


@pytest.mark.parametrize("design", WORLDS)
def test_every_design_is_reproduced_from_shuffled_rows(design):
    table = WORLDS[design].table()
    result = ploop.estimate(WORLDS[design].trial(table), learner=SMALL_FOREST, random_state=5)
    record = stored(result)
    assert record["options"].keys() == DEFAULTS.keys() and record["options"]["random_state"] == 5
    assert (record["version"], record["record_format"]) == (ploop.__version__, 3)
    assert reproduced(record, table.sample(frac=1, random_state=0)) == record


def test_the_options_of_the_design_are_reproduced():
    table = pairs(12, layout="size").table()
    table["y"] = np.where(table["y"] > table["y"].median(), "dead", "alive")
    table["arm"] = table["arm"].map({1: "B", 0: "A"})
    table.loc[3, "z0"] = -99
    options = {"treated": "B", "event": "dead", "missing_codes": {"z0": [-99]}, "size": "n"}
    trial = Experiment.complete(
        table, outcome="y", treatment="arm", covariates="z0", estimand="clusters", **options
    )
    record = stored(ploop.estimate(trial, learner="linear"))
    assert record["event"] == "dead" and reproduced(record, table) == record


def test_a_wide_table_is_reproduced():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 5)), columns=list("abcde"))
    trial = Experiment.from_wide(table, outcome=("a", "b"), covariates={"x": ("c", "d"), "e": "e"})
    record = stored(ploop.estimate(trial, learner="linear"))
    assert reproduced(record, table) == record


@pytest.mark.parametrize(
    "analysis",
    [
        ploop.estimate,
        partial(ploop.estimate, learner="linear", folds=4, interpolation="loo", n_jobs=2),
        partial(ploop.simple_difference, variance="pooled"),
        partial(ploop.regression, pair_means=True),
        partial(
            ploop.estimate,
            learner=make_pipeline(FunctionTransformer(np.tanh), StandardScaler(), Ridge(3.0)),
            method="differences",
        ),
        partial(
            ploop.estimate,
            learner=GridSearchCV(Ridge(), {"alpha": [0.1, 9.0]}, cv=KFold(2), error_score=0),
            method="differences",
        ),
    ],
)
def test_every_analysis_is_reproduced(analysis):
    table = pairs(10).table()
    record = stored(analysis(pairs(10).trial(table)))
    assert reproduced(record, table) == record


SEEDED = {"learner": "linear", "folds": 4, "random_state": 5}
KINDS = {
    "estimate": lambda trial, took, by: ploop.estimate(trial, **SEEDED),
    "randomization_test": lambda trial, took, by: ploop.randomization_test(
        trial, effect=0.5, alternative="greater", n_resamples=59, refit=False, **SEEDED
    ),
    "subgroups": lambda trial, took, by: ploop.subgroups(trial, by=by, **SEEDED),
    "ratio_of_means": lambda trial, took, by: ploop.ratio_of_means(trial, **SEEDED),
    "ratio_of_effects": lambda trial, took, by: ploop.ratio_of_effects(trial, per=took, **SEEDED),
    "attrition": lambda trial, took, by: ploop.attrition(trial, bounds=(0, 50), **SEEDED),
}
NAMINGS = {
    "text": "column {}".format,
    "integers": int,
    "floats": lambda k: k / 2,
    "dates": lambda k: pd.Timestamp(2024, 1, k + 1),
    "tuples": lambda k: ("visit", k),
}


def coded_table(naming):
    """A table whose columns are named by `naming`, with a missing code in each of two."""
    population, rows = pairs(24), np.arange(48)
    outcome = np.where(rows % 11 == 3, -99, population.y + 20)
    covariate = np.where(rows == 7, np.inf, population.z[:, 0])
    took, half = population.arm * (rows % 5 > 0), population.z[:, 1] > 0
    columns = [outcome, population.arm, population.group, covariate, half, took]
    return pd.DataFrame({naming(k): column for k, column in enumerate(columns)})


@pytest.mark.parametrize(
    "kind, naming",
    [(kind, "integers") for kind in KINDS] + [("subgroups", naming) for naming in NAMINGS],
)
def test_every_kind_of_record_is_reproduced_whatever_the_columns_are_called(kind, naming):
    table = coded_table(NAMINGS[naming])
    y, arm, pair, z, half, take_up = table.columns
    design = {"treatment": arm, "pair": pair, "covariates": [z, half]}
    codes = {y: -99, z: np.inf}
    trial, took = (
        Experiment.from_long(table, outcome=outcome, missing_codes=codes, **design)
        for outcome in (y, take_up)
    )
    record = stored(KINDS[kind](trial, took, half))
    assert (record["function"], record["options"]["random_state"]) == (kind, 5)
    assert record["version"] == ploop.__version__ and record["fingerprint"].startswith("sha256:")
    assert trial.n_pairs < 24 and reproduced(record, table) == record


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("by_column", [False, True])
def test_so_is_a_wide_table(naming, by_column):
    table = coded_table(NAMINGS[naming])
    y, _, other, z, half, take_up = table.columns
    codes = {y: [-99], z: [np.inf]} if by_column else [-99, np.inf]
    covariates = {z: (z, take_up), 7: (half, half)}
    trial = Experiment.from_wide(
        table, outcome=(y, other), covariates=covariates, missing_codes=codes
    )
    record = stored(ploop.estimate(trial, learner="linear"))
    again = reproduced(record, table)
    assert trial.n_pairs < 48
    assert all(again[key] == record[key] for key in ("estimate", "variance", "fingerprint"))


def test_dates_as_arms_and_as_codes_are_reproduced():
    table, never = pairs(12).table(), pd.Timestamp("1900-01-01")
    table["born"] = pd.Timestamp("2000-01-01") + pd.to_timedelta(table["z1"].round(2) * 100, "D")
    table.loc[4, "born"] = never
    trial = pairs(12).trial(table, covariates=["born"], missing_codes={"born": never})
    record = stored(ploop.estimate(trial, learner="linear"))
    assert reproduced(record, table) == record


def test_a_learner_keeps_its_tuples_and_its_keys_that_are_not_text():
    table = pairs(8).table().assign(y=[0, 1, 1, 0] * 4)
    classifier = LogisticRegression(class_weight={0: 1, 1: 5})
    model = make_pipeline(MinMaxScaler(feature_range=(-1, 1)), classifier)
    record = stored(ploop.estimate(pairs(8).trial(table), learner=model, method="outcomes"))
    assert built(record["options"]["learner"])[-1].class_weight == {0: 1, 1: 5}
    assert reproduced(record, table) == record


def test_a_later_change_to_the_learner_or_the_record_is_not_recorded():
    model = Ridge(alpha=3.0)
    result = ploop.estimate(pairs(6).trial(), learner=model, method="differences")
    model.set_params(alpha=4.0)
    result.to_dict()["options"]["learner"]["parameters"].clear()
    assert result.to_dict()["options"]["learner"]["parameters"]["alpha"] == 3.0


def test_a_ufunc_is_named_with_its_module():
    assert describe([np.tanh, special.expit]) == [
        {"callable": "numpy.tanh"},
        {"callable": "scipy.special.expit"},
    ]


class Knot:
    def __init__(self, inside=None):
        self.inside = self


@pytest.mark.parametrize(
    "value", [Knot(), np.inf, np.zeros(10**6), lambda x: x, stats.uniform(0, 2), object(), {1, 2}]
)
def test_any_parameter_is_described_in_short_strict_json(value):
    text = json.dumps(describe({"parameter": value}), allow_nan=False)
    assert len(text) < 3000 and " at 0x" not in text


def mark(population, table):
    return ploop.simple_difference(population.trial(table)).to_dict()["fingerprint"]


@pytest.mark.parametrize("design", WORLDS)
def test_the_fingerprint_sees_the_analysed_values_and_nothing_else(design):
    population, table = WORLDS[design], WORLDS[design].table()
    table[["z0", "z1"]] = table[["z0", "z1"]].round()  # ties, which a sort must not depend on
    original, row = mark(population, table), table.index[table["arm"] == 1][0]
    shuffled = table.sample(frac=1, random_state=1).reset_index(drop=True)
    assert mark(population, shuffled.assign(set=100 - shuffled["set"], unused=1)) == original
    for column in ("y", "z1"):
        changed = table.assign(**{column: table[column] + 1e-6 * (table.index == row)})
        assert mark(population, changed) != original
    assert mark(population, table.assign(arm=table["arm"].replace({0: 1, 1: 0}))) != original


def test_the_fingerprint_sees_who_is_paired_and_who_is_in_a_cluster():
    table = pairs(6).table().sort_values(["arm", "set"], ignore_index=True)
    rematched = table.assign(set=[1, 0, *table["set"][2:]])
    assert mark(pairs(6), rematched) != mark(pairs(6), table)

    population = pairs(6, layout="cluster")
    people = population.table()
    flat = people.assign(y=people.groupby("unit")["y"].transform("mean"))
    assert mark(population, flat) != mark(population, people)


def test_the_fingerprint_is_the_same_on_every_platform():
    """The value is frozen. Byte order, the width of integers and the sign of zero do not count."""

    def units(floats, ints, zero):
        outcome, z = np.array([1.5, zero, 0.1, 3], floats), np.array([[1], [2], [3], [4]], floats)
        arm, group, row = np.array([[1, 0, 1, 0], [0, 0, 1, 1], [0, 1, 2, 3]], ints)
        return Units(outcome, arm, z, group, np.ones(4, floats), row)

    assert fingerprint(units("<f8", "<i8", 0.0)) == fingerprint(units(">f8", ">i4", -0.0))
    assert fingerprint(units("<f8", "<i8", 0.0)) == (
        "sha256:b28a87572d13fcb42994717670f2fe9554752b219018646a5c16d0e82abdac38"
    )
