"""The routes that only large trials take: each keeps the invariant, or its slower twin's values."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import imputations, numbers, pairs, unpaired, world

import ploop
from ploop._analysis.estimate import plan_for
from ploop._fitting import weighting
from ploop._learners import default_trees, least_squares
from ploop._learners.boosting import Boosting
from ploop._learners.ridge import DowndatedRidge
from ploop._learners.sums import Ridge
from ploop._trial.experiment import units_of


def scheme(population):
    trial = population.trial()
    return weighting.choose_scheme(units_of(trial), plan_for(trial, {}))


def disturbed(population, b):
    """The same trial, but for the assignment and the outcomes of set b."""
    own, arm = population.group == b, population.arm.copy()
    arm[own] = 1 - arm[own]
    return population.but(arm=arm, t=population.t + 30 * own, c=population.c - 20 * own)


def regression(n_rows, n_groups):
    rng, group = np.random.default_rng(0), np.arange(n_rows) % n_groups
    x = rng.normal(size=(n_rows, 3))
    y = x[:, 0] + np.abs(x[:, 1]) + rng.normal(size=n_rows)
    return ploop.Task(x, y, group, x, group, n_groups, watched=np.arange(20))


@pytest.fixture
def early_boosting(monkeypatch):
    for module in (default_trees, weighting):
        monkeypatch.setattr(module, "LARGEST_FOREST", 500)


def assert_pair_is_left_out(before, b):
    first, second = (ploop.estimate(one.trial()) for one in (before, disturbed(before, b)))
    assert_allclose(imputations(second, b), imputations(first, b), rtol=0, atol=1e-10)
    assert (first.pairs - second.pairs).filter(like="weight").abs().max(axis=None) > 1e-4


def test_blended_weights_leave_a_pair_out():
    assert scheme(pairs(251)) == "blended"
    assert_pair_is_left_out(pairs(251), 17)


@pytest.mark.parametrize(
    "before", [world([(1, 1, 0, 0)] * 61), unpaired(260, 0.4)], ids=["blocks", "unpaired"]
)
def test_blended_weights_leave_out_a_block_or_a_unit(before):
    assert scheme(before) == "blended"
    first, second = (
        ploop.estimate(one.trial()).pairs.filter(like="weight")
        for one in (before, disturbed(before, 5))
    )
    assert_allclose(first.loc[5], second.loc[5], rtol=0, atol=1e-10)
    assert (first - second).abs().max(axis=None) > 1e-4


def test_boosting_and_pilots_leave_a_pair_out(early_boosting):
    assert scheme(pairs(260)) == "pilot"
    assert_pair_is_left_out(pairs(260), 17)


def test_blended_weights_ignore_row_order_and_threads():
    population = pairs(251)
    shuffled = population.table().sample(frac=1, random_state=0)
    plain = ploop.estimate(population.trial(population.table()))
    assert numbers(plain) == numbers(ploop.estimate(population.trial(shuffled), n_jobs=2))


def test_boosting_ignores_the_units_of_measurement():
    task = replace(regression(600, 600), watched=np.arange(0))
    x = 1e6 + 1000 * task.features
    rescaled = replace(task, features=x, queries=x, target=task.target / 2**30)
    assert_allclose(Boosting().leave_out(rescaled)[0] * 2**30, Boosting().leave_out(task)[0])


@pytest.mark.parametrize("n_rows, n_groups", [(400, 10), (5000, 500)], ids=["sums", "folds"])
def test_ridge_from_sums_leaves_a_group_out_to_the_last_bit(n_rows, n_groups):
    task = regression(n_rows, n_groups)
    own = task.group == 3
    once, twice = Ridge().leave_out(task)
    moved = Ridge().leave_out(replace(task, target=task.target + 1e9 * own))
    assert (once == moved[0])[own].all() and (twice == moved[1])[3].all()

    exact = DowndatedRidge().leave_out(replace(task, watched=np.arange(0)))[0]
    assert np.mean((once - exact) ** 2) < 1e-3 * np.mean((task.target - exact) ** 2)


@pytest.mark.parametrize(
    "population, options",
    [
        (pairs(1100, width=3), {"method": "differences"}),
        (pairs(1100, width=3), {"method": "outcomes"}),
        (unpaired(2500, 0.3, width=3), {}),
        (unpaired(2500, 0.3, width=3), {"arms": "pooled"}),
    ],
    ids=["differences", "outcomes", "unpaired", "unpaired, pooled"],
)
def test_streamed_least_squares_equals_the_downdate(population, options, monkeypatch):
    z = population.z
    awkward = [z[:, 0] + z[:, 1], 1e7 + z[:, 2] ** 2, np.arange(len(z)) == 7, population.group % 2]
    trial = population.but(z=np.column_stack([z, *awkward])).trial()
    downdated = ploop.estimate(trial, learner="linear", **options)
    monkeypatch.setattr(least_squares, "TALL", 100)
    streamed = ploop.estimate(trial, learner="linear", **options)
    assert_allclose(streamed.pairs, downdated.pairs, rtol=0, atol=1e-7)
