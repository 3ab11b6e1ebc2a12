"""The one invariant: nothing imputed for a pair depends on its own assignment or outcomes."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import ExtraTreeRegressor
from trials import (
    METHODS,
    SMALL_FOREST,
    Neighbours,
    bias,
    conditional_bias,
    covariances,
    enumerate_trials,
    imputations,
    pairs,
    world,
)

import ploop

# Small trials crowd least squares, and some assignments line up with a covariate by chance.
pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")

LEARNERS = {"linear": "linear", "forest": SMALL_FOREST, "auto": "auto", "refit": Neighbours()}
TROUBLES = (
    "collinear",
    "shared",
    "lone category",
    "wide",
    "missing",
    "outlying covariate",
    "outlying outcome",
    "far from zero",
    "ties",
    "rare outcome",
    "exact fit",
)


@cache
def troubled(name, n):
    plain, unit = pairs(n, width=1), np.arange(2 * n)
    z, rng = plain.z[:, 0], np.random.default_rng(1)
    changes = {
        "plain": {},
        "collinear": {"z": [z, 3 * z - 1, z**2, z + z**2]},
        "shared": {"z": [z, plain.group % 2]},
        "lone category": {"z": [z, plain.group == 1, unit == 0]},
        "wide": {"z": [z, *rng.normal(size=(2 * n + 3, 2 * n))]},
        "missing": {"z": [np.where(np.isin(unit, (0, 5)), np.nan, z)]},
        "outlying covariate": {"z": [np.where(unit == 0, 999, z)]},
        "outlying outcome": {"t": np.where(unit == 0, 999, plain.t)},
        "far from zero": {"z": [z + 1e9, 1e-9 * z**2]},
        "ties": {
            "z": rng.integers(1, 4, (2, 2 * n)) / 10,
            "t": plain.t.round(),
            "c": plain.c.round(),
        },
        "rare outcome": {"t": 1.0 * (unit == 0), "c": np.zeros(2 * n)},
        "exact fit": {"t": 2 * z + 1 + (unit == 0), "c": 2 * z},
        "binary": {
            "t": 1.0 * (plain.t > np.median(plain.t)),
            "c": 1.0 * (plain.c > np.median(plain.c)),
        },
    }[name]
    if "z" in changes:
        changes["z"] = np.transpose(changes["z"]).astype(float)
    return plain.but(**changes)


@cache
def enumerated(name="plain", n=6):
    population = troubled(name, n)
    return population, enumerate_trials(population)


@pytest.mark.parametrize("trouble", ["plain", "collinear", "lone category"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LEARNERS)
def test_every_learner_and_method(name, method, trouble):
    n = 8 if (name, trouble) == ("linear", "plain") else 6
    assert abs(bias(*enumerated(trouble, n), learner=LEARNERS[name], method=method)) < 1e-10


@pytest.mark.parametrize(
    "options", [{"arms": "pooled", "encoding": "concat"}, {"folds": 3}], ids=str
)
@pytest.mark.parametrize("name", LEARNERS)
def test_the_other_options(name, options):
    assert abs(bias(*enumerated(), learner=LEARNERS[name], **options)) < 1e-10


def test_an_unseeded_scikit_learn_model():
    options = {"learner": ExtraTreeRegressor(max_depth=2), "method": "differences", "folds": 3}
    assert abs(bias(*enumerated(), **options)) < 1e-10
    assert abs(conditional_bias(pairs(6), 0, learner=ExtraTreeRegressor(max_depth=2))) < 1e-10


def test_a_classifier():
    options = {"method": "outcomes", "arms": "pooled", "folds": 3}
    assert abs(bias(*enumerated("binary"), learner=GaussianNB(), **options)) < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_a_classifier_with_every_method(method):
    options = {"learner": LogisticRegression(), "method": method}
    assert abs(conditional_bias(troubled("binary", 6), 0, **options)) < 1e-10


@pytest.mark.parametrize("trouble", ["wide", "missing", "outlying outcome", "far from zero"])
@pytest.mark.parametrize("name", ["linear", "forest", "auto"])
def test_awkward_data(name, trouble):
    n = 5 if trouble == "wide" else 6  # every linear fit is then a refit
    assert abs(bias(*enumerated(trouble, n), learner=LEARNERS[name])) < 1e-10


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("name", LEARNERS)
def test_awkward_data_with_every_method(name, trouble):
    """The awkward pair's term is unbiased whatever the others do, which is a stronger claim."""
    for method in METHODS:
        options = {"learner": LEARNERS[name], "method": method}
        assert abs(conditional_bias(troubled(trouble, 8), 0, **options)) < 1e-10


def test_a_total_stored_in_single_precision():
    """As Stata keeps it: collinear with its parts, but only to seven digits."""
    plain = pairs(8)
    total = (plain.z @ [0.3, 0.7]).astype(np.float32)
    population = plain.but(z=np.column_stack([plain.z, total]))
    assert abs(conditional_bias(population, 0, learner="linear")) < 1e-10


def test_a_vast_covariate_does_not_decide_which_others_are_tied():
    plain = pairs(8, width=1)
    population = plain.but(z=np.where(np.arange(16)[:, None] == 5, 999_999_999_999, plain.z))
    for b in range(8):
        assert abs(conditional_bias(population, b, learner=SMALL_FOREST)) < 1e-10


@pytest.mark.parametrize("interpolation", ["loo", "by_position"])
def test_enumeration_detects_the_leaky_interpolations(interpolation):
    assert abs(bias(*enumerated(), learner="linear", interpolation=interpolation)) > 1e-4
    options = {"learner": "linear", "interpolation": interpolation}
    assert max(abs(conditional_bias(pairs(11), b, **options)) for b in range(3)) > 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LEARNERS)
def test_covariance_terms(name, method):
    options = {"learner": LEARNERS[name], "method": method}
    true, mean = covariances(enumerated(n=5 if name == "forest" else 4)[1], **options)
    assert_allclose(mean, true, rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", ["differences", "interpolated"])
def test_covariance_terms_with_folds(method):
    true, mean = covariances(enumerated(n=5)[1], learner=SMALL_FOREST, method=method, folds=3)
    assert_allclose(mean, true, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "n, width, options",
    [
        pytest.param(2001, 2, {"learner": "linear"}, id="pilots, linear"),
        pytest.param(5200, 2, {"learner": "linear"}, id="pilots, linear by cross-products"),
        pytest.param(2001, 2, {"learner": SMALL_FOREST}, id="pilots, forest"),
        pytest.param(2001, 2, {"learner": "linear", "folds": 5}, id="folds, linear"),
        pytest.param(23, 2, {"learner": Neighbours()}, id="ten-fold weights, refits"),
        pytest.param(18, 12, {"learner": "linear"}, id="ten-fold weights, crowded linear"),
        pytest.param(310, 2, {"learner": Neighbours()}, id="ten folds by default"),
    ],
)
def test_large_trials_impute_a_pair_without_it(n, width, options):
    before = pairs(n, width=width)
    first = ploop.estimate(before.trial(), **options)
    order = np.random.default_rng(0).permutation(n)
    for b in order[:2]:  # one from each half
        own = before.group == b
        after = before.but(arm=before.arm ^ own, t=before.t + 30 * own, c=before.c - 20 * own)
        second = ploop.estimate(after.trial(), **options)
        assert_allclose(imputations(second, b), imputations(first, b), rtol=0, atol=1e-10)
        assert (
            np.abs(second.pairs.imputed_difference - first.pairs.imputed_difference).drop(b).max()
            > 1e-4
        )


@pytest.mark.parametrize("name", ["linear", "forest", "auto"])
def test_many_large_blocks_impute_a_block_without_it(name):
    before = world([(1, 0, 0)] + [(1, 0, 0, 0)] * 250, width=1)
    options, own = {"learner": LEARNERS[name]}, before.group == 0
    after = before.but(t=before.t + 30 * own, c=before.c - 20 * own)
    rows = [ploop.estimate(w.trial(), **options).pairs.loc[0] for w in (before, after)]
    assert_allclose(*(row.filter(regex="imputed|weight") for row in rows), rtol=0, atol=1e-10)
    assert abs(conditional_bias(before, 0, **options)) < 1e-10
