"""`missing="keep"`: which units stay, and that the estimate is unbiased for the observed."""

import pickle
from functools import cache
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from trials import Neighbours

import ploop
from ploop import DataError, DataWarning, Experiment
from ploop._errors import collected_warnings
from ploop._trial.experiment import units_of

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")

COLUMNS = {"outcome": "y", "treatment": "arm", "covariates": "z"}
PAIR, TRIPLE, THREE_ARMS, FOUR = (1, 0), (1, 0, 0), (1, 0, 2), (1, 1, 0, 0)
LEARNERS = {
    "auto": "auto",
    "linear": "linear",
    "forest": ploop.Forest(n_trees=5),
    "refit": Neighbours(),
}


def population(sets, lost_units, people=1, lost_people=(), binary=False):
    """A row for each person, with both outcomes. The same people are lost in every arm."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(len(sets)), [len(arms) for arms in sets])
    unit = np.repeat(np.arange(len(group)), 1 + np.arange(len(group)) % people)
    z = rng.normal(size=len(unit)).round(1)
    c = 10 + z + rng.normal(size=len(sets))[group[unit]] + rng.normal(size=len(unit))
    t = c + 2 + z + rng.normal(size=len(unit))
    if binary:
        t, c = 1.0 * (t > 11), 1.0 * (c > 10)
    lost = np.isin(unit, lost_units) | np.isin(np.arange(len(unit)), lost_people)
    table = pd.DataFrame({"set": group[unit], "unit": unit, "z": z, "t": t, "c": c, "lost": lost})
    return table.assign(n=rng.integers(5, 40, len(unit)))


def observe(table, arms):
    arm = np.concatenate(arms)[table["unit"]]
    y = np.select([arm == 1, arm == 0], [table["t"], table["c"]], table["c"] - 5)
    return table.assign(arm=arm, y=np.where(table["lost"], np.nan, y))


def every_table(table, sets):
    return [observe(table, arms) for arms in product(*(sorted(set(permutations(s))) for s in sets))]


def kept(data, **options):
    matching = {} if "block" in options else {"pair": "set"}
    return Experiment.from_long(data, missing="keep", **COLUMNS | matching | options)


def effect_on_observed(table, weight=None):
    seen = table[~table["lost"]]
    return np.average(seen["t"] - seen["c"], weights=None if weight is None else seen[weight])


def mean_estimate(trials, **options):
    return np.mean([ploop.estimate(trial, **options).estimate for trial in trials])


def widened(data):
    wide = data.pivot(index="set", columns="arm", values=["y", "z"])
    return wide.set_axis([f"{name}{arm}" for name, arm in wide.columns], axis=1)


def from_wide(data, missing="keep"):
    covariates = {"z": ("z1", "z0")}
    return Experiment.from_wide(data, outcome=("y1", "y0"), covariates=covariates, missing=missing)


PAIRS = [PAIR] * 5
LOSING_PAIRS = population(PAIRS, lost_units=[0, 5, 8, 9])  # two survivors; one pair lost whole
DATA = observe(LOSING_PAIRS, PAIRS)


@cache
def pair_tables():
    """Every assignment, apart from that of the last pair, in which nobody is seen."""
    return every_table(LOSING_PAIRS, PAIRS)[::2]


@pytest.mark.parametrize("learner", LEARNERS)
def test_unbiased_for_the_observed_in_pairs(learner):
    mean = mean_estimate(map(kept, pair_tables()), learner=LEARNERS[learner])
    assert_allclose(mean, effect_on_observed(LOSING_PAIRS), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "build",
    [
        lambda data: kept(data, covariates=()),
        lambda data: kept(data.dropna()),
        lambda data: kept(data.assign(z=data["z"].mask(data["lost"]))),
        lambda data: kept(data.assign(arm=data["arm"].mask(data["lost"]))),
        lambda data: from_wide(widened(data).reset_index(drop=True)),
        lambda d: Experiment.from_arrays(d["y"], d["arm"], d["set"], d["z"], missing="keep"),
    ],
    ids=["no covariates", "absent rows", "blank covariates", "blank arms", "wide", "arrays"],
)
def test_unbiased_however_the_pairs_are_written(build):
    mean = mean_estimate(map(build, pair_tables()), learner="linear")
    assert_allclose(mean, effect_on_observed(LOSING_PAIRS), rtol=0, atol=1e-10)


ARMS = {"block": "set", "treated": 1, "control": 0}
DESIGNS = {
    "0/1 outcome": ([PAIR] * 4, {"lost_units": [0, 5], "binary": True}, {}),
    "triples": ([TRIPLE] * 2 + [PAIR], {"lost_units": [0, 3, 4]}, ARMS),
    "third arm": ([THREE_ARMS] + [PAIR] * 2, {"lost_units": [0, 1]}, ARMS),
    "few lost of four": ([FOUR] + [PAIR] * 2, {"lost_units": [0, 4]}, ARMS),
    "many lost of four": ([FOUR] + [PAIR] * 2, {"lost_units": [0, 1]}, ARMS),
    "sizes": ([PAIR] * 4, {"lost_units": [0, 5]}, {"size": "n"}),
    "sizes, each once": ([PAIR] * 4, {"lost_units": [0]}, {"size": "n", "estimand": "clusters"}),
    "clusters": (
        [PAIR] * 4,
        {"lost_units": [2, 7], "people": 3, "lost_people": [1, 10]},
        {"cluster": "unit"},
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_unbiased_for_the_observed_in_other_designs(design):
    sets, losses, options = DESIGNS[design]
    table = population(sets, **losses)
    trials = [kept(data, **options) for data in every_table(table, sets)]
    truth = effect_on_observed(table, "n" if options == {"size": "n"} else None)
    assert len({tuple(np.sort(units_of(trial).row)) for trial in trials}) == 1
    for learner in ("auto", "linear"):
        assert_allclose(mean_estimate(trials, learner=learner), truth, rtol=0, atol=1e-10)


def test_the_lost_stay_with_no_size_and_are_not_counted():
    trial = kept(DATA)
    units = units_of(trial)
    assert units.row[units.lost].tolist() == [0, 5] and units.paired
    assert not units.size[units.lost].any() and not units.outcome[units.lost].any()
    assert (trial.n_pairs, trial.n_units, trial.n_individuals) == (4, 6, 6)
    assert trial.losses["individuals_lost"].tolist() == [2, 2]
    assert trial.dropped["rows"].tolist() == [1, 1, 2]
    assert from_wide(widened(DATA)).dropped["rows"].tolist() == [1, 1, 1]


def test_a_lost_cluster_has_covariates_and_no_people():
    sets, losses, options = DESIGNS["clusters"]
    data = observe(population(sets, **losses), sets)
    units = units_of(kept(data, **options))
    means = data.groupby("unit")["z"].mean()[[2, 7]]
    assert_allclose(units.covariates[units.lost, 0], means, atol=1e-12)
    assert sorted(units.people.row) == data.dropna().index.tolist()
    assert units.size.sum() == len(data.dropna())


@pytest.mark.parametrize(
    "build",
    [
        lambda data, **rule: Experiment.complete(data, **COLUMNS, **rule),
        lambda data, **rule: Experiment.complete(data, size="n", **COLUMNS, **rule),
        lambda data, **rule: Experiment.unpaired(data, **COLUMNS, **rule),
        lambda data, **rule: Experiment.from_long(data, block="set", **COLUMNS, **rule),
    ],
    ids=["complete", "complete clusters", "unpaired", "large strata"],
)
def test_the_rules_agree_where_no_partner_can_be_lost(build):
    sets = [PAIR * 5] * 2
    data = observe(population(sets, lost_units=[0, 1, 2, 4, 13]), sets)
    keeping, dropping = (
        ploop.estimate(build(data, missing=rule), learner="linear") for rule in ("keep", "drop")
    )
    assert (keeping.estimate, keeping.variance) == (dropping.estimate, dropping.variance)


def test_keeping_changes_nothing_and_is_silent_if_nobody_is_lost():
    data = observe(population(PAIRS, lost_units=[]), PAIRS)
    with collected_warnings() as messages:
        trial = kept(data)
    plain = Experiment.from_long(data, pair="set", **COLUMNS)
    assert not messages and pickle.dumps(units_of(trial)) == pickle.dumps(units_of(plain))


def test_an_arm_that_was_not_followed_up_is_not_lost():
    sets = [THREE_ARMS] * 6
    data = observe(population(sets, lost_units=[0, 4]), sets)
    blank = kept(data.assign(y=data["y"].mask(data["arm"] == 2)), **ARMS)
    absent = kept(data[data["arm"] != 2], **ARMS)
    assert ploop.estimate(blank).estimate == ploop.estimate(absent).estimate


def test_a_block_that_was_randomized_to_one_arm_goes():
    sets = [PAIR] * 4 + [(1, 1)]
    trial = kept(observe(population(sets, lost_units=[0]), sets), block="set")
    assert trial.n_pairs == 4 and trial.dropped["reason"].iloc[-1] == "no control unit"


def test_the_order_of_the_rows_changes_nothing():
    data = DATA.drop(index=0)
    first, second = (ploop.estimate(kept(table)) for table in (data, data[::-1]))
    assert (first.estimate, first.variance) == (second.estimate, second.variance)


def test_the_warnings_say_what_was_kept_and_what_could_be():
    with pytest.warns(DataWarning, match="Dropped 3 of 5 pairs.*missing='keep'"):
        Experiment.from_long(DATA, pair="set", **COLUMNS)
    with pytest.warns(DataWarning, match="Kept 2 incomplete pairs and dropped 1.*4 individuals"):
        kept(DATA)
    with pytest.warns(DataWarning, match="Only one member.*pairs 0, 2"):
        assert "the partner is absent" in repr(kept(DATA.dropna()))
    with collected_warnings() as messages:
        Experiment.complete(DATA, **COLUMNS)
    assert len(messages) == 1 and "keep" not in messages[0]


def test_keeping_still_needs_two_complete_pairs():
    with pytest.raises(DataError, match="at least 2 complete pairs"):
        kept(observe(population(PAIRS, lost_units=[0, 2, 4, 7]), PAIRS))


def test_the_checks_do_not_read_a_lost_outcome_as_zero():
    sets = [PAIR] * 30
    data = observe(population(sets, lost_units=range(0, 60, 5)), sets)
    with pytest.raises(DataError, match="copy of the outcome"):
        kept(data.assign(z=data["y"].fillna(7)))
    with pytest.warns(DataWarning, match="'z' reproduces the outcome"):
        kept(data.assign(z=(3 * data["y"] + 1).fillna(30)))
    gain = data["set"].map(widened(data).eval("y1 - y0")).fillna(2)
    with pytest.warns(DataWarning, match="'z' reproduces the outcome"):
        kept(data.assign(z=gain))


def test_a_column_that_varies_only_among_the_lost_is_not_used():
    assert kept(DATA.assign(z=DATA["z"].mask(DATA["lost"])))._columns == ("z",)
