"""Clusters, blocks, several arms and unpaired trials."""

import tracemalloc
from functools import cache

import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression
from trials import (
    METHODS,
    SMALL_FOREST,
    Neighbours,
    bias,
    conditional_bias,
    covariances,
    designs,
    enumerate_trials,
    numbers,
    pairs,
    unpaired,
    world,
)

import ploop

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")

LEARNERS = {"linear": "linear", "forest": SMALL_FOREST, "auto": "auto", "refit": Neighbours()}
FITS = {"linear": oracle.least_squares, "refit": oracle.refitted(Neighbours)}
DESIGNS = list(designs())
MATCHED = DESIGNS[:-1]
DOUBLED = designs(2)


@cache
def enumerated(design, width=1):
    population = designs(width=width)[design]
    if design != "unpaired":
        return population, enumerate_trials(population)
    # `Experiment` refuses an arm of fewer than two, but those assignments count in the mean.
    columns = {"treated_outcome": "t", "control_outcome": "c", "p": population.p}
    covariates = population.design()["covariates"]
    fixed = ploop.simulation.Population.unpaired(
        population.table(), covariates=covariates, **columns
    )
    chances, worlds = zip(*population.redraws(), strict=True)
    return population, (np.array(chances), [fixed.observe(w.arm) for w in worlds])


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("design", DESIGNS)
def test_no_bias(design, name):
    assert abs(bias(*enumerated(design), learner=LEARNERS[name])) < 1e-10


@pytest.mark.parametrize("design", DESIGNS)
def test_no_bias_without_covariates(design):
    assert abs(bias(*enumerated(design, width=0))) < 1e-10


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("design", ["clustered blocks", "several arms", "unpaired"])
def test_each_set_is_unbiased_under_every_option(design, name):
    population = DOUBLED[design]
    grid = [{"method": "outcomes"}, {"arms": "pooled"}, {"folds": 3}, {"method": "differences"}]
    for options in grid[: 3 if population.p else 4]:
        b = int(design == "clustered blocks")
        assert abs(conditional_bias(population, b, learner=LEARNERS[name], **options)) < 1e-10


def test_a_classifier_on_the_shares_of_clusters():
    population = designs(2)["clusters by size"]
    shares = {k: stats.norm.cdf(getattr(population, k) / 3) for k in "tc"}
    options = {"learner": LogisticRegression(), "folds": 3}
    assert abs(conditional_bias(population.but(**shares), 0, **options)) < 1e-10


@pytest.mark.parametrize("name", LEARNERS)
def test_covariates_centred_within_blocks(name):
    """Their block means are rounding errors, and those must not carry the assignment."""
    population = world([(1, 0, 0)] * 7)
    means = pd.DataFrame(population.z).groupby(population.group).transform("mean").to_numpy()
    centred = population.but(z=population.z - means)
    assert abs(conditional_bias(centred, 0, learner=LEARNERS[name])) < 1e-10


@pytest.mark.parametrize(
    "options",
    [
        {"learner": "linear", "method": "outcomes"},
        {"learner": Neighbours(), "method": "outcomes"},
        {"learner": SMALL_FOREST},
    ],
    ids=["linear", "refit", "mixture of forests"],
)
@pytest.mark.parametrize(
    "design", ["clusters by size", "clustered blocks", "several arms", "unpaired"]
)
def test_covariance_terms_are_unbiased(design, options):
    true, mean = covariances(enumerated(design)[1], **options)
    assert_allclose(mean, true, rtol=0, atol=1e-10)


@pytest.mark.parametrize("options", [{"learner": "linear", "method": "differences"}, {}], ids=str)
def test_covariance_terms_of_the_pair_aware_models_are_unbiased(options):
    true, mean = covariances(enumerated("clustered blocks")[1], **options)
    assert_allclose(mean, true, rtol=0, atol=1e-10)


@pytest.mark.parametrize("arms", ["separate", "pooled"])
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_general_formula(design, name, arms):
    w = designs(3)[design]
    options = {"method": "outcomes", "arms": arms, "variance": "pooled"}
    result = ploop.estimate(w.trial(), learner=LEARNERS[name], **options)
    if w.p:
        expected = oracle.bernoulli(w.y, w.arm == 1, w.z, w.p, FITS[name], arms)
    else:
        expected = oracle.matched_sets(w.y, w.arm, w.z, w.group, w.size, FITS[name], arms)
        assert result.df == w.group.max()
    assert_allclose([result.estimate, result.variance], expected, rtol=1e-9)
    assert result.pairs.effect.mean() == pytest.approx(result.estimate)


@pytest.mark.parametrize("method", METHODS)
def test_the_shortcuts_equal_refits_in_large_sets(method):
    class LeastSquares(Neighbours):
        def predict(self, x):
            return oracle.least_squares(self.x_, self.y_)(x)

    sets = [(1, 0), (1, 0, 0, -1), (1, 0) * 6, (1, 1, 0)] * 3
    trial = world(sets, layout="size").trial()
    results = [ploop.estimate(trial, learner=x, method=method) for x in ("linear", LeastSquares())]
    assert_allclose(*map(numbers, results), rtol=1e-9)


@pytest.mark.parametrize("name", LEARNERS)
def test_layouts_of_one_trial_agree(name):
    def analyse(population, **options):
        return numbers(ploop.estimate(population.trial(**options), learner=LEARNERS[name]))

    plain, clusters = pairs(8), pairs(8, layout="cluster")
    assert analyse(plain.but(layout="block")) == analyse(plain)
    assert_allclose(analyse(clusters), analyse(clusters.but(layout="size")), rtol=1e-9)
    assert_allclose(
        analyse(plain.but(layout="size", size=7 * plain.size)), analyse(plain), rtol=1e-9
    )
    assert_allclose(
        analyse(clusters, estimand="clusters"), analyse(clusters.but(layout="pair")), rtol=1e-9
    )


def test_the_result_names_its_estimand():
    clusters = pairs(8, layout="cluster")
    for estimand in ("individuals", "clusters"):
        result = ploop.estimate(clusters.trial(estimand=estimand), learner="linear")
        assert f"averaged over {estimand}" in repr(result)
        assert result.to_dict()["estimand"] == estimand


def test_outcomes_in_a_third_arm_are_not_used():
    population = designs(2)["several arms"]
    table = population.table()
    changed = table.assign(y=table.y.where(table.arm >= 0, -1e6))
    assert numbers(ploop.estimate(population.trial(changed))) == numbers(
        ploop.estimate(population.trial())
    )


def test_a_set_without_an_arm_is_dropped_and_the_degrees_of_freedom_follow():
    population = designs(3)["mixed blocks"]
    table = population.table()
    with pytest.warns(ploop.DataWarning, match="no control unit in block 2"):
        trial = population.trial(table[(table.set != 2) | (table.arm == 1)])
    result = ploop.estimate(trial, learner="linear")
    clean = ploop.estimate(population.trial(table[table.set != 2]), learner="linear")
    assert numbers(result) == numbers(clean)
    assert ploop.estimate(trial, learner="linear", variance="pooled").df == 10
    assert result.dropped.id.tolist() == [2]


@pytest.mark.parametrize("design", MATCHED)
def test_the_simple_difference_weights_by_the_design(design):
    w = designs(3)[design]
    means = []
    for arm in (w.arm == 1, w.arm == 0):
        chance = (np.bincount(w.group, arm) / np.bincount(w.group))[w.group]
        means.append(np.average(w.y, weights=arm * w.size / chance))
    assert ploop.simple_difference(w.trial()).estimate == pytest.approx(means[0] - means[1])


def test_the_simple_difference_of_equal_blocks_is_a_t_test_of_their_differences():
    w = world([(1, 0, 0)] * 10)
    means = w.table().groupby(["arm", "set"]).y.mean()
    expected = stats.ttest_rel(means[1], means[0])
    assert ploop.simple_difference(w.trial()).p_value == pytest.approx(expected.pvalue)


def test_the_unpaired_simple_difference_is_welch_s_test():
    w = unpaired(30, 0.3)
    expected = stats.ttest_ind(w.y[w.arm == 1], w.y[w.arm == 0], equal_var=False)
    result = ploop.simple_difference(w.trial())
    assert_allclose([result.p_value, result.df], [expected.pvalue, expected.df])


def test_pooling_a_few_large_strata_gets_a_warning():
    with pytest.warns(ploop.DataWarning, match=r"only 3 blocks.*freedom \(2\).*variance='auto'"):
        ploop.estimate(world([(1, 0) * 20] * 3).trial(), learner="linear", variance="pooled")


def peak_memory(trial, **options):
    tracemalloc.start()
    try:
        ploop.estimate(trial, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_large_blocks_need_no_more_memory_than_as_many_units_in_pairs():
    """Leaving out two of 12 blocks is a far smaller job than leaving out two of 600 pairs."""
    blocks, paired = world([(1, 0) * 50] * 12, width=10).trial(), pairs(600, width=10).trial()
    assert peak_memory(blocks, learner="linear") < 2 * peak_memory(paired, learner="linear")
