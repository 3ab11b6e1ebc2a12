"""The routes that only large trials take: each keeps the invariant, or its slower twin's values."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import imputations, imputed_by_row, numbers, pairs, unpaired, world

import ploop
from ploop._fitting import large_trials
from ploop._learners import least_squares


def curved(w):
    """The same trial, with a bend in its outcomes that only the trees can follow."""
    bend = 4 * np.abs(w.z[:, -1])
    return w.but(t=w.t + bend, c=w.c + bend)


def disturbed(w, own):
    """The same trial, but for the arms and the outcomes of the flagged units."""
    return w.but(arm=w.arm ^ own, t=w.t + 30 * own, c=w.c - 20 * own)


@pytest.mark.parametrize("n_pairs", [126, 2001], ids=["five folds", "three"])
def test_a_pair_is_imputed_without_it(n_pairs):
    before = curved(pairs(n_pairs))
    after = disturbed(before, before.group == 17)
    first, second = (ploop.estimate(w.trial()) for w in (before, after))
    assert_allclose(imputations(second, 17), imputations(first, 17), rtol=0, atol=1e-10)
    assert (first.pairs - second.pairs).imputed_difference.drop(17).abs().max() > 1e-4
    assert first.std_error < 0.8 * ploop.estimate(before.trial(), learner="linear").std_error


@pytest.mark.parametrize(
    "before", [world([(1, 1, 0, 0)] * 64), unpaired(260, 0.4)], ids=["blocks", "unpaired"]
)
def test_a_block_or_a_lone_unit_is_imputed_without_it(before):
    before, own = curved(before), before.group == 5
    first, second = (
        imputed_by_row(ploop.estimate(w.trial())) for w in (before, disturbed(before, own))
    )
    assert_allclose(first[:, own], second[:, own], rtol=0, atol=1e-10)
    assert np.abs(first - second).max() > 1e-4


def test_exchanging_two_units_of_a_stratum_leaves_their_own_fit_as_it_was(monkeypatch):
    before, fits, fit_without = (
        curved(world([(1, 0) * 70, (1, 0, 0) * 40])),
        [],
        large_trials.fit_without,
    )

    def recorded(trial, *arguments):
        fit = fit_without(trial, *arguments)
        rows = trial.units.row[fit.asked]
        fits[-1][frozenset(rows)] = fit.predicted[np.argsort(rows)]
        return fit

    monkeypatch.setattr(large_trials, "fit_without", recorded)
    couple = {np.argmax(before.arm == 1), np.argmax(before.arm == 0)}
    for w in (before, disturbed(before, np.isin(np.arange(260), list(couple)))):
        fits.append({})
        ploop.estimate(w.trial())

    assert fits[0].keys() == fits[1].keys()  # the same folds
    unmoved = {rows for rows in fits[0] if np.abs(fits[0][rows] - fits[1][rows]).max() < 1e-10}
    assert unmoved == {rows for rows in fits[0] if couple <= rows} != set()


@pytest.mark.parametrize("w", [pairs(130), world([(1, 0) * 130])], ids=["pairs", "complete"])
def test_row_order_threads_and_units_of_measurement_change_nothing(w):
    w = curved(w.but(z=w.z.round()))  # so that many units are tied
    table = w.table().assign(y=w.y.round())
    plain = ploop.estimate(w.trial(table))
    shuffled = table.sample(frac=1, random_state=0)
    assert numbers(plain) == numbers(ploop.estimate(w.trial(shuffled), n_jobs=2))

    moved = ploop.estimate(w.trial(table.assign(y=(table.y + 9) / 1e9, z0=1e6 + 1000 * table.z0)))
    assert_allclose([moved.estimate * 1e9, moved.variance * 1e18], numbers(plain)[:2], rtol=1e-6)


def test_the_trees_take_degenerate_outcomes():
    w, zero = pairs(130), np.zeros(260)
    one_event = 1.0 * (np.arange(260) == np.argmax(w.arm))
    for t, c in [(zero, zero), (zero + 1, zero), (one_event, zero), (w.z[:, 0] + 1, w.z[:, 0])]:
        with warnings.catch_warnings(action="ignore", category=ploop.DataWarning):
            result = ploop.estimate(w.but(t=t, c=c).trial())
        assert result.estimate == pytest.approx(np.mean(t - c), abs=0.01)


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
