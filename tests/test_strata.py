"""Complete trials, strata and people within clusters: their variances, and the invariants."""

from collections import Counter
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle_default import imputations, training_rows
from scipy import stats
from trials import (
    SMALL_FOREST,
    Neighbours,
    bias,
    conditional_bias,
    enumerate_trials,
    imputed_by_row,
    numbers,
    pairs,
    world,
)

import ploop
from ploop._fitting.analysis import unadjusted
from ploop.simulation import Population

LEARNERS = {"linear": "linear", "forest": SMALL_FOREST, "auto": "auto", "refit": Neighbours()}


def by_hand(w, imputed_treated, imputed_control):
    """The variance of a trial with both kinds of set, typed out."""
    error = w.size * (w.y - np.where(w.arm == 1, imputed_treated, imputed_control))
    total = 0.0
    for b in np.unique(w.group):
        t, c = (error[(w.group == b) & (w.arm == arm)] for arm in (1, 0))
        m = (w.group == b).sum()
        if min(len(t), len(c)) >= 2:
            total += m**2 * (t.var(ddof=1) / len(t) + c.var(ddof=1) / len(c))
        else:
            total += (m * (t.mean() - c.mean())) ** 2
    return total / w.size.sum() ** 2


@pytest.mark.parametrize("layout", ["block", "size"])
def test_a_mixed_design_adds_both_kinds_of_term(layout):
    w = world([(1, 0), (1, 1, 0, 0), (1, 0, 0), (1, 1, 0, 0, 0, -1)] * 4, layout=layout)
    design = np.column_stack([np.ones(len(w.y)), w.z])
    imputed = np.empty((2, len(w.y)))
    for b, (k, arm) in product(np.unique(w.group), enumerate((1, 0))):
        rows = (w.group != b) & (w.arm == arm)
        imputed[k, w.group == b] = (
            design[w.group == b] @ np.linalg.lstsq(design[rows], w.y[rows])[0]
        )
    result = ploop.estimate(w.trial(), learner="linear", method="outcomes")
    assert_allclose(result.variance, by_hand(w, *imputed), rtol=1e-9)


def test_estimatr(shared, reference):
    expected = reference["peru_iron"]
    table = pd.read_csv(shared / "data" / "peru_iron.csv").query("treatment != 1")
    roles = expected["columns"] | {"treated": 2, "control": 3}
    blocked = ploop.simple_difference(ploop.Experiment.from_long(table, **roles))
    del roles["block"]
    complete = ploop.simple_difference(ploop.Experiment.complete(table, **roles))
    for result, name in ((blocked, "simple_difference"), (complete, "simple_difference_complete")):
        values = [expected[name]["estimate"], expected[name]["variance"]]
        assert_allclose([result.estimate, result.variance], values, rtol=1e-9)
    assert 125 < blocked.df <= 135 and complete.df == pytest.approx(142.70, abs=0.005)


def test_effects_that_differ_between_strata_are_not_noise():
    w = world([(1, 0) * 15] * 4)
    varied = w.but(t=w.t + 50 * w.group)
    before, after = (ploop.simple_difference(x.trial()) for x in (w, varied))
    assert_allclose(after.variance, before.variance, rtol=1e-9)


@pytest.mark.parametrize("step", [3, 50])
def test_the_default_still_gains_when_effects_differ_between_strata(step):
    w = world([(1, 0) * 15] * 4)
    trial = w.but(t=w.t + step * w.group).trial()
    assert ploop.estimate(trial).std_error < ploop.simple_difference(trial).std_error


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize("layout", ["block", "size"])
def test_unbiased_in_sets_that_show_their_spread(layout):
    w = world([(1, 1, 0, 0), (1, 0), (1, 0, 0), (1, 0)], layout=layout, width=1)
    assert abs(bias(w, enumerate_trials(w))) < 1e-10


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize(
    "sets, width, folds",
    [
        ([(1, 0)] * 5, 0, None),
        ([(1, 0)] * 5, 1, None),
        ([(1, 0)] * 5, 1, 3),
        ([(1, 1, 0, 0, 0, 0)], 1, None),
        ([(1, 1, 0, 0, 0, 0)], 1, 3),
    ],
    ids=["no covariates", "pairs", "pairs in folds", "complete", "complete in folds"],
)
def test_unbiased_with_people_within_clusters(sets, width, folds):
    """Each person has their own covariates and their own effect."""
    w, rng = world(sets, layout="cluster", width=width), np.random.default_rng(0)
    unit = np.repeat(np.arange(len(w.size)), w.size)
    noise = rng.normal(size=(3, len(unit)))
    t, c = w.t[unit] + noise[0] + noise[1], w.c[unit] + noise[0] + noise[2]
    estimates = []
    for _, drawn in w.redraws():
        table = drawn.table().assign(y=np.where(drawn.arm[unit] == 1, t, c))
        table[table.filter(like="z").columns] += 2 * noise[:width].T
        trial = drawn.trial(table, pair=None, block="set")
        estimates.append(ploop.estimate(trial, folds=folds).estimate)
    assert np.std(estimates) > 1e-3 and abs(np.mean(estimates) - np.mean(t - c)) < 1e-10


STRATUM = (1, 0) * 4  # the smallest that a named learner splits when there are others
COMPLETE = world([(1, 1, 1, 0, 0, 0, 0)], width=1)
STRATIFIED = {
    "complete": COMPLETE,
    "three arms": world([(1, 1, 0, 0, -1)], width=1),
    "unequal clusters": world([(1, 1, 0, 0, 0, 0)], layout="size", width=1),
    "0/1 outcomes": COMPLETE.but(t=1.0 * (COMPLETE.t > 1), c=1.0 * (COMPLETE.c > 1)),
}
OPTIONS = {name: {"learner": learner} for name, learner in LEARNERS.items()} | {
    "auto in folds": {"folds": 3},
    "linear in folds": {"learner": "linear", "folds": 4},
}


@cache
def enumerated(design):
    return STRATIFIED[design], enumerate_trials(STRATIFIED[design])


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("design", STRATIFIED)
def test_one_stratum_is_unbiased_at_the_default_seed(design, name):
    assert abs(bias(*enumerated(design), **OPTIONS[name])) < 1e-10


BESIDE = {
    "a few strata": world([STRATUM, (1, 0, 1, 0, 1, 0, 1, 0, 0)], width=1),
    "pairs beside a stratum": world([STRATUM, (1, 0), (1, 0)], width=1),
}


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize(
    "design, b, name",
    [
        *(("a few strata", 0, name) for name in LEARNERS),
        *(("pairs beside a stratum", b, name) for b, name in product((0, 1), LEARNERS)),
        *(("pairs beside a stratum", b, "auto in folds") for b in (0, 1)),
    ],
)
def test_a_stratum_s_term_is_unbiased_whatever_the_others_do(design, b, name):
    options = OPTIONS[name] | ({"method": "outcomes"} if name != "auto" else {})  # for speed
    if name == "refit":
        options["folds"] = 3
    assert abs(conditional_bias(BESIDE[design], b, **options)) < 1e-10


@cache
def with_ties(outcome):
    """Ten people and a covariate of two values.

    Four are treated and the effect varies. With equal arms and no effect, an estimator that treats
    the arms alike would be unbiased by symmetry alone.
    """
    c = np.array([3.0, 9, 1, 7, 4, 12, 5, 6, 15, 8])
    t = c + np.arange(10) % 3
    table = {"t": t, "c": c} if outcome == "numbers" else {"t": 1.0 * (t > 7), "c": 1.0 * (c > 7)}
    table |= {"x": list("aaaaabbbbb"), "arm": [1] * 4 + [0] * 6, "all": [1] * 10}
    roles = {"treatment": "arm", "block": "all", "covariates": "x"}
    population = Population.from_long(table, treated_outcome="t", control_outcome="c", **roles)
    distinct, counts = {}, Counter()  # many assignments reveal the same table in another order
    for _, trial in population.assignments():
        key = trial._units.outcome.tobytes(), trial._units.covariates.tobytes()
        distinct[key] = trial
        counts[key] += 1
    return population.effect, list(distinct.values()), list(counts.values())


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize(
    "name, standard_deviations, outcome",
    [
        *product(("auto", "linear"), [1e-10], ("numbers", "0/1")),
        *product(("forest", "auto in folds"), [0.02], ("numbers", "0/1")),
    ],
)
def test_tied_covariates_leave_no_bias_or_under_a_random_fit_very_little(
    name, standard_deviations, outcome
):
    effect, trials, counts = with_ties(outcome)
    estimates = np.repeat([ploop.estimate(t, **OPTIONS[name]).estimate for t in trials], counts)
    assert abs(np.mean(estimates) - effect) < standard_deviations * np.std(estimates)


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
def test_tied_covariates_leave_no_bias_in_a_refitted_model():
    tied = COMPLETE.but(z=1.0 * (COMPLETE.z > np.median(COMPLETE.z)))
    assert abs(bias(tied, enumerate_trials(tied), learner=Neighbours(), method="outcomes")) < 1e-10


@pytest.mark.parametrize("method", ["outcomes", "differences", "interpolated"])
def test_least_squares_in_strata_equals_refits_without_every_two_units(method):
    w = world([(1, 0) * 7, (1, 1, 0, 0, 0, -1) * 2], width=1)
    z = np.column_stack([w.z, w.group])

    def predict(left_out):
        rows = training_rows(w, left_out)
        fit = partial(oracle.potential_outcomes, oracle.least_squares, w.y[rows], w.arm[rows] == 1)
        arms = {"outcomes": ["separate"], "differences": ["pooled"]}
        return np.mean([fit(z[rows], z, a) for a in arms.get(method, ["separate", "pooled"])], 0)

    expected = imputations(w, predict)
    result = ploop.estimate(w.trial(), learner="linear", method=method)
    assert_allclose(imputed_by_row(result), expected, rtol=0, atol=1e-9)
    assert result.variance == pytest.approx(by_hand(w, *expected), rel=1e-9)


def unadjusted_draws(w, spread, count):
    """Estimates, variances and degrees of freedom, under fresh normal outcomes and no effect."""
    units, rng = w.trial()._units, np.random.default_rng(0)
    noise = rng.normal(size=(count, len(units.arm))) * np.asarray(spread)[units.group]
    return np.transpose([unadjusted(replace(units, outcome=y))[:3] for y in noise])


def test_a_small_noisy_stratum_lowers_the_degrees_of_freedom_enough_to_cover():
    w = world([(1, 0) * 20, (1, 0) * 2], width=0)
    estimate, variance, df = unadjusted_draws(w, [1, 8], 2000)
    coverage = np.mean(np.abs(estimate) <= stats.t.ppf(0.975, df) * np.sqrt(variance))
    assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 2000)


def test_blocks_of_four_keep_the_degrees_of_freedom_of_their_counts():
    *_, df = unadjusted_draws(world([(1, 1, 0, 0)] * 10, width=0), [1] * 9 + [8], 50)
    assert (df == 20).all()


LARGE = {
    "complete": world([(1, 0, 0) * 12]),
    "strata": world([(1, 0) * 10, (1, 0, -1) * 8, (1, 0)]),
    "strata of clusters": world([(1, 0) * 8] * 2, layout="size"),
    "people": pairs(12, layout="cluster"),
}


@pytest.mark.parametrize("design", LARGE)
def test_row_order_and_workers_change_nothing(design):
    w = LARGE[design]
    table = w.table().assign(z0=lambda t: t.z0.round(), z1=lambda t: (t.z1 + t.index % 2).round())
    shuffled = table.sample(frac=1, random_state=0).reset_index(drop=True)
    assert numbers(ploop.estimate(w.trial(table))) == numbers(
        ploop.estimate(w.trial(shuffled), n_jobs=2)
    )


@pytest.mark.filterwarnings("error::ploop.DataWarning")
@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("options", [{}, {"folds": 3}, {"covariance": True}], ids=str)
def test_one_stratum_learns_from_the_whole_trial(name, options):
    trial = LARGE["complete"].trial()
    result = ploop.estimate(trial, learner=LEARNERS[name], **options)
    assert result.std_error < ploop.simple_difference(trial).std_error and result.df > 10


def test_one_stratum_cannot_be_pooled():
    for function in (ploop.estimate, ploop.simple_difference):
        with pytest.raises(ploop.DataError, match="one stratum. Use variance='auto'"):
            function(LARGE["complete"].trial(), variance="pooled")


def test_the_covariance_terms_of_large_strata_have_a_row_for_each_stratum():
    trial, options = LARGE["strata"].trial(), {"learner": "linear", "method": "outcomes"}
    terms = ploop.covariance_terms(trial, **options)
    plain, full = (ploop.estimate(trial, covariance=flag, **options) for flag in (False, True))
    assert terms.matrix.shape == (3, 3)
    assert_allclose(full.variance, plain.variance + terms.total)


def test_the_default_uses_sizes_even_without_covariates():
    w = pairs(30, layout="size", width=0)
    w = replace(w, c=2.0 * w.size + w.c / 10, t=2.0 * w.size + w.c / 10 + 1)
    assert ploop.estimate(w.trial()).std_error < ploop.simple_difference(w.trial()).std_error / 5


def test_many_sets_of_clusters_impute_a_set_without_it():
    before = world([(1, 1, 0, 0)] * 70, layout="size", width=1)
    own = before.group == 3
    after = before.but(arm=before.arm ^ own, t=before.t + 30 * own, c=before.c - 20 * own)
    first, second = (imputed_by_row(ploop.estimate(w.trial())) for w in (before, after))
    assert_allclose(first[:, own], second[:, own], rtol=0, atol=1e-10)
    assert np.abs(first - second).max() > 1e-4


def test_least_squares_warns_of_a_line_through_a_giant_cluster():
    even = pairs(30, layout="size")
    giant = even.but(size=np.where(even.group == 0, [200, 300] * 30, even.size))
    with_size = giant.but(z=np.column_stack([giant.z, giant.size])).trial()
    with pytest.warns(ploop.DataWarning, match="'z2' follows the clusters' sizes"):
        ploop.estimate(with_size, learner="linear")


def test_least_squares_does_not_extrapolate_from_three_strata_to_a_fourth():
    errors = {"linear": [], "simple": []}
    for seed in range(60):
        w = world([(1, 0) * 5] * 4, layout="size", seed=seed)
        linear = ploop.estimate(w.trial(), learner="linear", method="differences")
        errors["linear"].append(linear.estimate - w.effect)
        errors["simple"].append(ploop.simple_difference(w.trial()).estimate - w.effect)
    assert np.std(errors["linear"]) < np.std(errors["simple"])


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
def test_giant_clusters_and_few_sets_add_no_bias():
    even = pairs(6, layout="size")
    size = np.where(even.group == 0, [200, 300] * 6, even.size)
    giant = even.but(size=size, z=np.column_stack([even.z, size]))
    assert abs(conditional_bias(giant, 0)) < 1e-10

    few_sets = world([(1, 1, 0, 0)] * 3, layout="size")
    assert abs(conditional_bias(few_sets, 0, learner="linear")) < 1e-10
