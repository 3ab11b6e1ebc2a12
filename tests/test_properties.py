"""What must not change an answer, and what must change it in a known way."""

import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor
from trials import METHODS, SMALL_FOREST, Neighbours, numbers, pairs, unpaired, world

import ploop

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")
seeded = settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

SETS = [(1, 0), (1, 1, 0), (1, 0, 0, 0), (1, 0, -1)]
LEARNERS = st.sampled_from(["auto", "linear", SMALL_FOREST, Neighbours()])
SMOOTH = st.sampled_from(["auto", "linear", Neighbours()])


@st.composite
def worlds(draw, layouts=("pair", "block", "size", "cluster", "unpaired"), fewest=3):
    """A trial of any design, often with tied covariates and outcomes."""
    layout, n = draw(st.sampled_from(layouts)), draw(st.integers(fewest, fewest + 5))
    options = {"seed": draw(st.integers(0, 10_000)), "width": draw(st.integers(1, 3))}
    if layout == "unpaired":
        return unpaired(n + 6, 0.4, **options)
    sets = SETS if layout in ("block", "size") else SETS[:1]
    w = world([draw(st.sampled_from(sets)) for _ in range(n)], layout=layout, **options)
    if draw(st.booleans()):
        w = w.but(z=w.z.round(), t=w.t.round() + 0.5, c=w.c.round() + 0.5)
    return w


def assert_close(result, estimate, std_error, unit=1.0):
    assert_allclose([result.estimate, result.std_error], [estimate, std_error], 1e-6, 1e-6 * unit)


@seeded
@given(worlds(), LEARNERS, st.integers(0, 100))
def test_the_order_of_the_rows_changes_nothing(w, learner, seed):
    table = w.table()
    shuffled = table.sample(frac=1, random_state=seed, ignore_index=True)
    results = [ploop.estimate(w.trial(rows), learner=learner) for rows in (table, shuffled)]
    assert numbers(results[0]) == numbers(results[1])


@seeded
@given(worlds(), LEARNERS)
def test_n_jobs_changes_nothing(w, learner):
    learner = ploop.Forest(n_trees=400) if learner is SMALL_FOREST else learner  # several batches
    options = {"learner": learner, "folds": 3 if isinstance(learner, Neighbours) else None}
    with parallel_config("threading"):
        one, two = (ploop.estimate(w.trial(), n_jobs=n, **options) for n in (1, 2))
    assert numbers(one) == numbers(two)
    assert_frame_equal(one.pairs, two.pairs, check_exact=True)


@seeded
@given(worlds(), SMOOTH, st.sampled_from(METHODS), st.sampled_from(["separate", "pooled"]))
def test_swapping_the_arms_flips_the_sign(w, learner, method, arms):
    options = {"learner": learner, "method": "outcomes" if w.p else method, "arms": arms}
    swapped = w.but(p=w.p and 1 - w.p).trial(w.table(), treated=0, control=1)
    result = ploop.estimate(w.trial(), **options)
    assert_close(ploop.estimate(swapped, **options), -result.estimate, result.std_error)


def test_swapping_the_arms_flips_a_forest_s_sign_up_to_its_noise():
    w = pairs(12)
    trials = w.trial(), w.trial(w.table(), treated=0, control=1)
    runs = np.array(
        [
            [ploop.estimate(t, learner="forest", random_state=s).estimate for t in trials]
            for s in range(6)
        ]
    )
    assert abs(runs.sum(axis=1).mean()) < 4 * np.sqrt(runs.var(axis=0, ddof=1).sum() / 6)


@seeded
@given(worlds(fewest=5), LEARNERS, st.floats(-1e4, 1e4), st.sampled_from([-3.0, 1e-9, 0.1, 1e9]))
def test_shifting_and_scaling_the_outcome(w, learner, shift, scale):
    table = w.table()
    result = ploop.estimate(w.trial(table), learner=learner)
    moved = ploop.estimate(w.trial(table.assign(y=scale * (table.y + shift))), learner=learner)
    assert_close(moved, scale * result.estimate, abs(scale) * result.std_error, abs(scale))


@seeded
@given(worlds(fewest=5), LEARNERS, st.floats(-100, 100))
def test_adding_a_constant_effect_adds_it_to_the_estimate(w, learner, effect):
    result = ploop.estimate(w.trial(), learner=learner)
    moved = ploop.estimate(w.but(t=w.t + effect).trial(), learner=learner)
    assert_close(moved, result.estimate + effect, result.std_error)


@seeded
@given(
    worlds(), st.sampled_from(["auto", "linear", SMALL_FOREST]), st.sampled_from([1e-9, 0.1, 1e9])
)
def test_the_units_of_the_covariates_change_nothing(w, learner, scale):
    z = w.z.copy()
    z[:, 0] = scale * (z[:, 0] + 50)
    result = ploop.estimate(w.trial(), learner=learner)
    assert_close(
        ploop.estimate(w.but(z=z).trial(), learner=learner), result.estimate, result.std_error
    )


@seeded
@given(worlds(layouts=["pair"]), LEARNERS, st.sampled_from(METHODS))
def test_without_covariates_it_is_the_paired_t_test(w, learner, method):
    result = ploop.estimate(w.but(z=w.z[:, :0]).trial(), learner=learner, method=method)
    expected = stats.ttest_rel(w.y[w.arm == 1], w.y[w.arm == 0])
    assert_allclose(
        [result.statistic, result.p_value, result.df], [*expected, expected.df], atol=1e-12
    )
    assert_allclose(result.conf_int(0.9), expected.confidence_interval(0.9), atol=1e-12)


@seeded
@given(worlds(), LEARNERS)
def test_the_caller_s_data_and_trial_are_never_modified(w, learner):
    table = w.table()
    table.loc[0, "z0"] = np.nan
    copy, trial = table.copy(deep=True), w.trial(table)
    first = ploop.estimate(trial, learner=learner)
    assert_frame_equal(table, copy, check_exact=True)
    table.iloc[:, :] = 0
    shown = first.pairs
    shown.iloc[:, :] = 0
    second = ploop.estimate(trial, learner=learner)
    assert numbers(first) == numbers(second)
    assert_frame_equal(first.pairs, second.pairs)


@settings(seeded, max_examples=4)
@given(worlds(layouts=["pair"], fewest=6))
def test_the_caller_s_estimator_is_never_modified_and_its_copies_are_seeded(w):
    model = make_pipeline(StandardScaler(), ExtraTreeRegressor(max_depth=1))
    before, options = pickle.dumps(model), {"learner": model, "method": "differences"}
    first, second = (ploop.estimate(w.trial(), **options) for _ in range(2))
    assert numbers(first) == numbers(second)
    assert pickle.dumps(model) == before


def test_a_model_that_overwrites_its_input_cannot_touch_the_trial():
    class Careless(Neighbours):
        def predict(self, x):
            predictions = super().predict(x)
            x[:], self.x_[:], self.y_[:] = 0, 0, 0
            return predictions

    w = pairs(6)
    trial, z = w.trial(), w.z.copy()
    careless = ploop.estimate(trial, learner=Careless())
    assert numbers(careless) == numbers(ploop.estimate(trial, learner=Neighbours()))
    assert (w.z == z).all()
