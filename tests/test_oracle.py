"""ploop against the slow oracle, over the whole grid of options."""

from functools import cache
from itertools import product

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from trials import METHODS, Neighbours, numbers, pairs

import ploop


class Bent(RegressorMixin, BaseEstimator):
    """Ridge on the columns and their tanh: sensitive to the encoding, and quick to refit."""

    def fit(self, x, y):
        x = self.expand(x)
        self.slopes_ = np.linalg.solve(x.T @ x + 0.1 * np.eye(x.shape[1]), x.T @ y)
        return self

    def predict(self, x):
        return self.expand(x) @ self.slopes_

    def expand(self, x):
        return np.column_stack([np.ones(len(x)), x, np.tanh(x)])


LEARNERS = {
    "linear": ("linear", oracle.least_squares),
    "bent": (Bent(), oracle.refitted(Bent)),
    "ridge": (Ridge(alpha=3), oracle.refitted(lambda: Ridge(alpha=3))),
    "nearest": (KNeighborsRegressor(3), oracle.refitted(lambda: KNeighborsRegressor(3))),
}
ENCODINGS, ARMS = ("mean_diff", "concat"), ("separate", "pooled")


def by_pair(world):
    n = len(world.y) // 2
    return world.y.reshape(n, 2), world.arm[0::2] == 1, world.z.reshape(n, 2, -1)


@cache
def both(name, n=11, encoding="mean_diff", arms="separate"):
    world, (learner, fit) = pairs(n), LEARNERS[name]
    slow = oracle.Paired(*by_pair(world), fit, encoding=encoding, arms=arms)
    return world.trial(), {"learner": learner, "encoding": encoding, "arms": arms}, slow


def assert_same(result, expected):
    assert_allclose([result.estimate, result.variance], expected[:2], rtol=1e-9)
    assert_allclose(result.pairs.effect, expected[2], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("arms", ARMS)
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", ["linear", "bent"])
def test_the_grid_of_options(name, encoding, arms):
    trial, options, slow = both(name, 11, encoding, arms)
    for method, interpolation, variance in product(
        METHODS, ("nested", "loo", "by_position"), ("pooled", "by_position")
    ):
        grid = {"method": method, "interpolation": interpolation, "variance": variance}
        assert_same(ploop.estimate(trial, **options, **grid), slow.estimate(**grid))


def test_the_grid_can_tell_its_options_apart():
    """It could not if the weights were always clipped to 0 or 1."""
    slow = [both("bent", 11, *options)[2] for options in product(ENCODINGS, ARMS)]
    kinds = [("outcomes",), ("differences",)]
    kinds += [("interpolated", name) for name in ("nested", "loo", "by_position")]
    estimates = {round(one.estimate(*kind)[0], 7) for one in slow for kind in kinds}
    assert len(estimates) == 2 + 2 + 4 * 3


@pytest.mark.parametrize("name", ["ridge", "nearest"])
def test_scikit_learn_models(name):
    trial, options, slow = both(name, 8, "concat", "pooled")
    assert_same(ploop.estimate(trial, **options), slow.estimate())


def test_refitted_weights_are_exact_up_to_15_pairs_or_on_request():
    trial, options, slow = both("bent", 15)
    assert_same(ploop.estimate(trial, **options), slow.estimate())
    trial, options, slow = both("bent", 17)
    assert_same(ploop.estimate(trial, **options, folds=17), slow.estimate())


def folds_of(world, **options):
    """The folds that ploop deals, read from the pairs that a learner is asked to predict."""
    batches = []

    class Spy(Neighbours):
        def predict(self, x):
            batches.append(np.isin(world.z[0::2, 0], x[:, 0]))
            return super().predict(x)

    ploop.estimate(world.trial(), learner=Spy(), method="outcomes", **options)
    return np.unique(np.argmax(batches, axis=0), return_inverse=True)[1]


@pytest.mark.parametrize("name", ["linear", "bent"])
def test_folds(name):
    world, (learner, fit) = pairs(23), LEARNERS[name]
    folds = folds_of(world, folds=4)
    assert sorted(np.bincount(folds)) == [5, 6, 6, 6]
    slow = oracle.Paired(*by_pair(world), fit, folds=folds)
    for method in METHODS:
        result = ploop.estimate(world.trial(), learner=learner, method=method, folds=4)
        assert_same(result, slow.estimate(method))


def test_ten_folds_give_the_weights_of_a_refitted_learner_above_15_pairs():
    trial, options, slow = both("bent", 17)
    folded = oracle.Paired(*by_pair(pairs(17)), slow.fit, folds=folds_of(pairs(17), folds=10))
    table = ploop.estimate(trial, **options).pairs
    assert table["weight: outcomes"].between(0.01, 0.99).any()
    for i in range(17):
        others = [k for k in range(17) if k not in folded.fold(i)]
        alpha = folded.weight(i, others, nested=True, gone=frozenset())
        mixed = alpha * slow.imputed(i, "outcomes") + (1 - alpha) * slow.imputed(i, "differences")
        assert table["weight: outcomes"][i] == pytest.approx(alpha, abs=1e-9)
        assert table.imputed_difference[i] == pytest.approx(mixed[0 if slow.t[i] else 1], abs=1e-9)


def test_ten_folds_are_the_default_for_refits_above_300_pairs():
    assert np.bincount(folds_of(pairs(310))).tolist() == [31] * 10


@pytest.mark.filterwarnings("ignore:learner='linear' fits")
@pytest.mark.parametrize("trouble", ["shared", "collinear", "lone category", "wide"])
def test_least_squares_where_the_slopes_are_not_unique(trouble):
    """The slopes are then the shortest, with each column scaled over both orders of all pairs."""
    world = pairs(11)
    extra = {
        "shared": np.sqrt(world.group),
        "collinear": world.z @ [0.3, -2.0],
        "lone category": np.column_stack([world.group == 0, np.arange(22) == 5]),
        "wide": np.random.default_rng(1).normal(size=(22, 12)),
    }[trouble]
    world = world.but(z=np.column_stack([world.z, extra]))
    encoded = oracle.encode(world.z, world.z[np.arange(22) ^ 1], "mean_diff")
    scales = {x.shape[1]: np.where(x.std(0) > 0, x.std(0), 1) for x in (world.z, encoded)}

    def fit(x, y):
        scale = scales[x.shape[1]]
        model = oracle.least_squares(x / scale, y)
        return lambda new: model(new / scale)

    slow = oracle.Paired(*by_pair(world), fit)
    for method in METHODS:
        result = ploop.estimate(world.trial(), learner="linear", method=method)
        assert_same(result, slow.estimate(method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name, n", [("linear", 11), ("bent", 7)])
@pytest.mark.parametrize("encoding, arms", [("mean_diff", "separate"), ("concat", "pooled")])
def test_covariance_terms(name, n, method, encoding, arms):
    trial, options, slow = both(name, n, encoding, arms)
    terms, expected = (
        ploop.covariance_terms(trial, method=method, **options),
        slow.covariances(method),
    )
    assert_allclose(terms.matrix, expected, rtol=1e-9, atol=1e-11)
    assert terms.total == pytest.approx(expected.sum() / n**2, rel=1e-9)


def test_the_covariance_option_adds_the_total_to_the_variance():
    trial, options, slow = both("linear")
    expected = slow.estimate()[1] + slow.covariances().sum() / 11**2
    assert ploop.estimate(trial, covariance=True, **options).variance == pytest.approx(
        expected, 1e-9
    )


@pytest.mark.parametrize("pair_means", [False, True])
@pytest.mark.parametrize("shared", [False, True])
def test_the_regressions(pair_means, shared):
    world = pairs(11)
    world = world.but(z=np.column_stack([world.z, world.group % 2])) if shared else world
    result = ploop.regression(world.trial(), pair_means=pair_means)
    assert_allclose(numbers(result), oracle.fogarty(*by_pair(world), pair_means), rtol=1e-9)


def test_covariates_centred_within_pairs_have_no_means_to_regress_on():
    """Their pair means are rounding errors, which must not be scaled up into covariates."""
    world = pairs(11)
    means = world.z.reshape(11, 2, 2).mean(axis=1)
    trial = world.but(z=world.z - means[world.group]).trial()
    result = ploop.regression(trial, pair_means=True)
    assert_allclose(numbers(result), oracle.fogarty(*by_pair(world), False), rtol=1e-9)


def test_compare_is_table_2():
    trial, options, slow = both("linear")
    table = ploop.compare(trial, learner="linear")
    expected = [(slow.w.mean(), slow.w.var(ddof=1) / 11)]
    expected += [oracle.fogarty(slow.y, slow.t, slow.z, means)[:2] for means in (False, True)]
    order = ("differences", "outcomes", "interpolated")
    expected += [slow.estimate(method)[:2] for method in order]
    assert_allclose(np.column_stack([table.estimate, table.std_error**2]), expected, rtol=1e-9)
    names = ["Simple difference", "Regression 1", "Regression 2"]
    assert list(table.index) == names + [f"P-LOOP ({method})" for method in order]
    assert list(table) == list(ploop.estimate(trial, **options).summary())


def test_regression_2_survives_a_category_seen_in_one_unit():
    """The category's mean and difference span a constant. Its pair is fitted exactly regardless."""
    world = pairs(11)
    rare = world.but(z=np.column_stack([world.z, np.arange(22) == 0]))
    with pytest.warns(ploop.DataWarning, match="leaves out pair means"):
        result = ploop.regression(rare.trial(), pair_means=True)
    units = rare.trial()._units
    treated, control = units.covariates[0::2], units.covariates[1::2]
    means = (treated + control)[:, :2] / 2
    design = np.column_stack([np.ones(11), treated - control, means - means.mean(axis=0)])
    expected = np.linalg.lstsq(design, units.outcome[0::2] - units.outcome[1::2])[0][0]
    assert_allclose([result.estimate, result.df], [expected, 11 - 6], rtol=1e-9)
