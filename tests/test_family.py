"""Several outcomes: the step-down on shared draws."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import SMALL_FOREST, designs, pairs, unpaired, world

import ploop
from ploop import DataError, DataWarning, Experiment, family
from ploop._analysis.estimate import plan_for
from ploop._analysis.family import shared_rankings
from ploop._exact.ranking import Ranking
from ploop._exact.step_down import step_down

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")
DESIGNS = designs(copies=4) | {
    "pairs": pairs(14),
    "strata": world([(1, 0) * 8] * 2),
    "complete": world([(1, 0) * 12]),
}


def outcomes(w, gaps=(), weight=0.5):
    """A table with the outcomes y, a and b. `gaps` lists (outcome, row) cells to blank."""
    table = w.table()
    noise = np.random.default_rng(5).normal(size=(2, len(table)))
    table = table.assign(a=table["c"] + weight * noise[0], b=table["c"] + weight * noise[1])
    for name, row in gaps:
        table.loc[row, name] = np.nan
    return table


def trials_of(w, table, names="yab"):
    if w.group.max() > 0:
        return {name: w.trial(table.assign(y=table[name])) for name in names}
    columns = {"treatment": "arm", "covariates": w.design()["covariates"]}
    return {name: Experiment.complete(table, outcome=name, **columns) for name in names}


def rankings(trials, n_resamples=1999, **options):
    plans = [plan_for(trial, options) for trial in trials.values()]
    return shared_rankings(list(trials.values()), plans, n_resamples)[0]


@pytest.mark.parametrize("design", DESIGNS)
def test_each_row_is_the_outcome_s_own_estimate_in_any_order_of_rows_and_names(design):
    w, options = DESIGNS[design], {"learner": SMALL_FOREST, "method": "outcomes"}
    table = outcomes(w, [("a", 0), ("a", 7), ("b", 12)])
    trials = trials_of(w, table)
    found = family(trials, n_resamples=199, **options)
    assert list(found.index) == ["y", "a", "b"] and found.columns[-1] == "p_adjusted"
    assert_allclose(
        found.loc["a"].iloc[:-1], ploop.estimate(trials["a"], **options).summary().iloc[0]
    )
    assert found["p_adjusted"].between(found["p_value"], 1).all()

    shuffled = trials_of(w, table.sample(frac=1, random_state=0, ignore_index=True), "bay")
    again = family(shuffled, n_resamples=199, n_jobs=2, **options)
    assert_frame_equal(again.loc[found.index], found)


@pytest.mark.parametrize("design", DESIGNS)
def test_copies_of_one_outcome_cost_nothing(design):
    w, options = DESIGNS[design], {"learner": "linear", "n_resamples": 199}
    (trial,) = trials_of(w, outcomes(w), "a").values()
    copies = rankings(dict.fromkeys("abc", trial), **options)
    assert_allclose(step_down(copies), copies[0].p_value("two-sided"))
    alone = ploop.randomization_test(trial, refit=False, **options)
    assert copies[0].statistic == pytest.approx(alone.statistic)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_draws_follow_each_unit_through_gaps(design):
    w = DESIGNS[design]
    table = outcomes(w, [("a", 0), ("b", 9)], weight=0)
    a, b = rankings(trials_of(w.but(z=w.z[:, :0]), table, "ab"), 399)
    assert np.corrcoef(a.values, b.values)[0, 1] > 0.7


def test_the_step_down_is_the_closed_test_of_the_smallest_p_value():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 1)) + rng.normal(size=(200, 4)) * [0.5, 1, 2, 1]
    values[0] = [2.4, -3.3, 1.0, 2.5]
    p = (np.abs(values)[None] >= np.abs(values)[:, None]).mean(axis=1)
    score = p - 1e-6 * np.arctan(np.abs(values))
    subsets = [list(s) for size in range(1, 5) for s in combinations(range(4), size)]
    joint = [(score[:, s].min(axis=1) <= score[0, s].min()).mean() for s in subsets]
    closed = [max(q for s, q in zip(subsets, joint, strict=True) if k in s) for k in range(4)]
    lists = [Ranking(column[0], column, np.ones(200), exact=False) for column in values.T]
    assert_allclose(step_down(lists), closed)


@pytest.mark.parametrize(
    "w, gaps",
    [
        (pairs(5, width=1), [("a", 0), ("b", 3)]),
        (pairs(4, width=1, layout="cluster"), [("a", 0), ("b", 1)]),
        (world([(1, 0), (1, 0, 0), (1, 1, 0, 0)], width=1), [("a", 0)]),
    ],
    ids=["pairs", "clusters", "blocks"],
)
def test_the_family_wise_error_never_exceeds_the_level(w, gaps):
    """Treatment affects y, and neither a nor b."""
    complete, partial = [], []
    for _, x in w.redraws():
        lists = rankings(trials_of(x, outcomes(x, gaps, weight=2)), learner="linear")
        assert lists[0].exact
        complete.append(step_down(lists[1:]).min())
        partial.append(step_down(lists)[1:].min())
    complete, partial = np.array(complete), np.array(partial)
    assert_allclose([(complete <= alpha + 1e-12).mean() for alpha in complete], complete)
    assert (partial >= complete - 1e-12).all()


def test_a_unit_missing_from_a_block_leaves_each_outcome_its_own_distribution():
    w = world([(1, 1, 0, 0), (1, 1, 0, 0, 0)], width=0)
    trials = trials_of(w, outcomes(w, [("a", 0), ("b", 5)]), "ab")
    for trial, shared in zip(trials.values(), rankings(trials, 4000), strict=True):
        own = ploop.randomization_test(trial, refit=False)
        assert own.exact and not shared.exact
        nearest = np.abs(shared.values[:, None] - np.unique(own.null_distribution.round(9)))
        assert nearest.min(axis=1).max() < 1e-8
        assert shared.p_value("two-sided") == pytest.approx(own.p_value, abs=4 * 0.5 / 4000**0.5)


def test_a_small_unpaired_trial_weighs_assignments_by_their_chance():
    w = unpaired(9, 0.35, width=0)
    trials = trials_of(w, outcomes(w, [("a", 0)]))
    own = [ploop.randomization_test(trial, refit=False).p_value for trial in trials.values()]
    assert_allclose([ranking.p_value("two-sided") for ranking in rankings(trials)], own)


def test_a_rare_event_does_not_drown_the_other_outcomes():
    w = world([(1, 1, 0, 0)] * 8, width=0)
    table = outcomes(w).assign(y=w.c + 10 * w.arm, a=1.0 * (np.arange(32) < 2))
    assert family(trials_of(w, table, "ya")).loc["y", "p_adjusted"] < 0.005


def test_pairs_are_lined_up_by_id_when_the_tables_differ():
    w = pairs(12)
    table = outcomes(w, [("a", 0), ("a", 1)])
    together = trials_of(w, table, "ya")
    apart = together | trials_of(w, table.dropna()[::-1], "a")
    assert_frame_equal(family(apart, learner="linear"), family(together, learner="linear"))


def test_each_outcome_may_have_its_own_covariates_and_cluster_sizes():
    w = pairs(12, layout="size")
    table = outcomes(w)
    other = w.trial(table.assign(y=table["a"], n=table["n"] + 1), covariates="z0")
    assert len(family({"y": w.trial(), "a": other}, learner="linear")) == 2


@pytest.mark.parametrize(
    "other",
    [
        pairs(8, seed=1),
        pairs(8).but(arm=pairs(8).arm ^ (pairs(8).group == 3)),
        pairs(8, layout="size"),
        unpaired(16, 0.5),
    ],
    ids=["another trial", "one pair reversed", "clusters", "unpaired"],
)
def test_another_randomization_is_refused(other):
    with pytest.raises(DataError, match="'one' and 'two' must be outcomes of the same"):
        family({"one": pairs(8).trial(), "two": other.trial()})


@pytest.mark.parametrize(
    "trials, options, message",
    [
        ([pairs(8).trial()], {}, "needs a dictionary"),
        ({}, {}, "needs a dictionary"),
        ({"y": pairs(8).table()}, {}, "Expected an Experiment"),
        ({"y": pairs(8).trial()}, {"n_resample": 9}, "Did you mean 'n_resamples'"),
        ({"y": pairs(40).trial()}, {"n_resamples": 10**9}, "limit of 2,000,000"),
        (dict.fromkeys(range(40), pairs(40).trial()), {"n_resamples": 10**6}, "limit of 500,000"),
    ],
)
def test_bad_arguments(trials, options, message):
    with pytest.raises(DataError, match=message):
        family(trials, **options)


def test_a_warning_names_its_outcome():
    w = pairs(8, width=0)
    with pytest.warns(DataWarning, match="For 'a': The variance is zero"):
        family(trials_of(w, outcomes(w).assign(a=w.group + w.arm)))


def test_an_outcome_with_few_events_brings_its_own_interval_and_p_value():
    w = world([(1, 0, 0, 0, 0) * 12], width=0)
    table = outcomes(w).assign(a=1 * ((w.arm == 0) & (np.arange(60) < 8)))
    trials = trials_of(w, table, "ya")
    row, own = family(trials, n_resamples=199).loc["a"], ploop.estimate(trials["a"])
    assert own.interval_method == "score" and row["p_adjusted"] >= row["p_value"] == own.p_value
    assert (row["conf_low"], row["conf_high"]) == own.conf_int()
