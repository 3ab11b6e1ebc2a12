"""The randomization test from one fit: its exactness, its interval, its cost and its limits."""

import json
import subprocess
import sys
import threading
import warnings
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from trials import SMALL_FOREST, Neighbours, designs, pairs, unpaired, world

import ploop
from ploop import DataError, DataWarning, Experiment, randomization_test
from ploop._learners.interface import Mean
from ploop._method.assignments import listed

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")
LINEAR, FOREST = {"learner": "linear"}, {"learner": SMALL_FOREST}


def constant(w, effect):
    return w.but(t=w.c + effect)


def coarse(w):
    """Two-valued outcomes and covariates, so that many units and sets are indistinguishable."""
    high = np.resize([0, 1, 0, 1, 0, 1, 0, 0, 1], len(w.c))
    z = np.resize([0.0, 1, 0, 1, 1, 1, 0], (len(w.c), 1))
    return w.but(c=0.1 + 0.1 * high, t=0.1 + 0.1 * np.roll(high, 1), z=z)


def build(w, table, kind):
    covariates = w.design()["covariates"]
    if kind == "complete":
        columns = {"outcome": "y", "treatment": "arm", "treated": 1, "control": 0}
        clusters = {"cluster": "unit"} if w.layout == "cluster" else {}
        return Experiment.complete(table, covariates=covariates, **columns, **clusters)
    if kind == "wide":
        wide = table.pivot(index="set", columns="arm").loc[table["set"].unique()]
        wide.columns = [f"{name}_{arm}" for name, arm in wide.columns]
        both = {name: (f"{name}_1", f"{name}_0") for name in covariates}
        return Experiment.from_wide(
            wide.reset_index(drop=True), outcome=("y_1", "y_0"), covariates=both
        )
    return w.trial(table)


def telltale(w, kind):
    """The trial from a file whose row order and cluster names give the assignment away."""
    table = w.table().sort_values(["arm", "y"], ascending=False, ignore_index=True)
    if "unit" in table:
        table["unit"] = table["arm"].astype(str) + "-" + table["unit"].astype(str)
    return build(w, table, kind)


def with_assignments(w):
    """(chance, world) for each assignment of the two arms, further arms staying as they are."""
    if w.p:
        return [(chance, x) for chance, x in w.redraws() if 2 <= x.arm.sum() <= len(x.arm) - 2]
    sets = [np.flatnonzero((w.group == b) & (w.arm >= 0)) for b in np.unique(w.group)]
    worlds = []
    for treated in product(*(combinations(s, w.arm[s].sum()) for s in sets)):
        arm = np.minimum(w.arm, 0)
        arm[np.concatenate(treated)] = 1
        worlds.append(w.but(arm=arm))
    return [(1 / len(worlds), x) for x in worlds]


HALVES = (1, 1, 1, 1, 0, 0, 0, 0)
CASES = {
    "pairs, auto": (pairs(4), {}, "long"),
    "pairs, forest": (pairs(4), FOREST, "long"),
    "pairs, any model": (pairs(4), {"learner": Neighbours(), "folds": 2}, "long"),
    "pairs, by position": (pairs(4), LINEAR | {"interpolation": "by_position"}, "long"),
    "pairs, tied": (coarse(pairs(5)), FOREST, "long"),
    "pairs without ids, tied": (coarse(pairs(5)), FOREST, "wide"),
    "blocks": (world([(1, 0, 0), (1, 1, 0, 0)]), FOREST, "long"),
    "blocks, pooled": (
        world([(1, 0), (1, 0), (1, 1, 0, 0)]),
        FOREST | {"variance": "pooled"},
        "long",
    ),
    "further arms": (world([(1, 0, -1), (1, 0, 0, -1), (1, 0), (1, 0)]), FOREST, "long"),
    "strata": (world([HALVES, (1, 0)], width=1), LINEAR | {"method": "outcomes"}, "long"),
    "complete, tied": (coarse(world([HALVES])), FOREST, "complete"),
    "complete, clusters": (world([(1, 1, 1, 0, 0, 0)], layout="cluster"), {}, "complete"),
    "clusters of people": (pairs(4, layout="cluster"), {}, "long"),
    "clusters of people, tied": (coarse(pairs(4, layout="cluster")), FOREST, "long"),
    "clusters by size": (world([(1, 0), (1, 1, 0), (1, 0, 0)], layout="size"), FOREST, "long"),
    "unpaired": (unpaired(5, 0.35), FOREST, "long"),
    "unpaired, tied": (coarse(unpaired(6, 0.5)), FOREST, "long"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_size_never_exceeds_the_level(case):
    w, options, kind = CASES[case]
    chances, worlds = zip(*with_assignments(constant(w, 0.1)), strict=True)
    options = options | {"effect": 0.1, "refit": False, "alternative": "greater"}
    tests = [randomization_test(telltale(x, kind), **options) for x in worlds]

    assert all(test.exact for test in tests)
    for test in tests:  # nothing in the fit knew the assignment
        assert_allclose(*(np.sort(t.null_distribution) for t in (test, tests[0])), atol=1e-9)
    p = np.array([test.p_value for test in tests])
    size = np.array([np.dot(chances, p <= alpha + 1e-12) for alpha in p])
    assert (size <= p + 1e-12).all() and len(np.unique(p)) > 2
    if not w.p:  # where no assignment is refused, every level is spent in full
        assert_allclose(size, p)


def test_people_with_covariates_of_their_own_do_not_give_the_assignment_away():
    w, rng = constant(pairs(4, layout="cluster"), -0.7), np.random.default_rng(0)
    w = w.but(size=np.full(8, 4), z=np.zeros((8, 1)), c=w.c.round(), t=w.c.round() - 0.7)
    own = rng.permuted(np.tile([0.0, 1, 2, 3], (8, 1)), axis=1).ravel()  # the same mean in all
    nulls = []
    for _, x in w.redraws():
        table = x.table().assign(z0=own, z1=np.repeat(np.arange(8) // 2, 4))
        table = table.sort_values(["arm", "y"], ignore_index=True)
        table["unit"] += 100 * table["arm"]
        trial = x.trial(table, covariates=["z0", "z1"])
        nulls.append(np.sort(randomization_test(trial, effect=-0.7).null_distribution))
    assert_allclose(nulls, np.tile(nulls[0], (16, 1)), atol=1e-9)


LARGER = {
    **{name: (w, "long") for name, w in designs(copies=4).items()},
    "pairs": (pairs(15), "long"),
    "strata": (world([HALVES * 2, HALVES * 3]), "long"),
    "complete": (world([(1, 0, 0) * 10]), "complete"),
    "complete, tied": (coarse(world([(1, 0) * 15])), "complete"),
    "unpaired, tied": (coarse(unpaired(30, 0.5)), "long"),
    "pairs without ids, tied": (coarse(pairs(15)), "wide"),
}


@pytest.mark.parametrize("case", LARGER)
def test_the_order_of_the_rows_changes_nothing(case):
    w, kind = LARGER[case]
    tables = w.table(), w.table().sample(frac=1, random_state=0, ignore_index=True)
    first, second = (
        randomization_test(build(w, table, kind), n_resamples=99, **FOREST) for table in tables
    )
    assert first.p_value == second.p_value and not first.refit and not first.exact
    assert_array_equal(first.null_distribution, second.null_distribution)


def test_workers_change_nothing_and_the_seed_does():
    trial = pairs(400, width=0).trial()
    one, two, other = (
        randomization_test(trial, refit=False, **options).null_distribution
        for options in ({}, {"n_jobs": 2}, {"random_state": 1})
    )
    assert (one == two).all() and (one != other).any() and len(np.unique(one)) == 1999


@pytest.mark.parametrize("case", ["pairs", "clusters by person", "strata", "complete", "unpaired"])
def test_the_interval_ends_where_the_verdict_changes(case):
    w, kind = LARGER[case]
    trial, options = build(w, w.table(), kind), LINEAR | {"refit": False, "n_resamples": 399}
    low, high = randomization_test(trial, **options).conf_int(0.9)
    step = (high - low) / 500
    p = [
        randomization_test(trial, effect=effect, **options).p_value
        for effect in (low - step, low + step, high - step, high + step)
    ]
    assert max(p[0], p[3]) <= 0.1 < min(p[1], p[2])


@dataclass
class Counting(Mean):
    calls: list = field(default_factory=list)

    def leave_out(self, task):
        self.calls.append(1)
        return super().leave_out(task)

    def __deepcopy__(self, memo):
        return self


@pytest.mark.parametrize("case", ["pairs", "clusters by size", "strata", "unpaired"])
def test_the_test_costs_one_fit_and_the_interval_a_few_dozen(case):
    trial, learner = LARGER[case][0].trial(), Counting()
    ploop.estimate(trial, learner=learner)
    per_fit = len(learner.calls)
    test = randomization_test(trial, learner=learner)
    assert len(learner.calls) == 2 * per_fit
    test.conf_int()
    assert len(learner.calls) <= (2 + 40) * per_fit


def test_a_huge_effect_is_not_lost_in_a_noisy_fit():
    trials = [constant(pairs(10, width=4, seed=seed), 1e4).trial() for seed in range(10)]
    assert max(randomization_test(t, refit=False, **LINEAR).p_value for t in trials) <= 0.05


@pytest.mark.parametrize("sets", [[(1, 0)] * 30, [(1, 0, 0, 0)] * 15, [(1, 0) * 15] * 2])
def test_the_interval_gains_as_much_from_covariates_as_the_estimate_does(sets):
    w = world(sets)
    trial = constant(w.but(c=1000 + 5 * w.z[:, 0] + w.c), 1).trial()
    exact = np.ptp(randomization_test(trial, refit=False, **LINEAR).conf_int())
    assert exact < 1.2 * np.ptp(ploop.estimate(trial, **LINEAR).conf_int())
    assert exact < 0.5 * np.ptp(ploop.simple_difference(trial).conf_int())


@pytest.mark.parametrize(
    "model, outcome",
    [(PoissonRegressor(), lambda y: np.abs(y).round()), (LogisticRegression(), lambda y: y > 0)],
    ids=["counts", "classes"],
)
def test_a_model_with_a_restricted_target_can_test_any_effect(model, outcome):
    w = pairs(12)
    trial = w.but(t=1.0 * outcome(w.t), c=1.0 * outcome(w.c)).trial()
    for effect in (-0.6, 0.6):
        test = randomization_test(trial, effect=effect, learner=model, method="outcomes", folds=2)
        assert 0 < test.p_value <= 1 and np.isfinite(test.null_distribution).all()


@pytest.mark.parametrize("case", ["pairs", "strata", "complete"])
def test_outcomes_that_the_hypothesis_explains_wholly(case):
    w, kind = LARGER[case]
    w = w.but(c=np.full(len(w.c), 0.1), t=np.full(len(w.c), 0.1) + 0.2)
    test = randomization_test(build(w, w.table(), kind), effect=0.2, refit=False, **LINEAR)
    assert test.p_value == 1 and not test.null_distribution.any()


@pytest.mark.parametrize(
    "width, learner, refit",
    [(1, "linear", True), (0, "auto", True), (1, "auto", False), (1, Neighbours(), False)],
)
def test_auto_refits_only_with_linear_or_no_covariates(width, learner, refit):
    assert randomization_test(pairs(6, width=width).trial(), learner=learner).refit is refit


def test_the_default_s_fit_to_the_sizes_of_clusters_is_not_repeated():
    assert not randomization_test(pairs(6, width=0, layout="size").trial()).refit


RELEASED = [  # p, the statistic, one of the draws and the 80% interval, from version 0.1.0
    (
        pairs(14),
        LINEAR | {"n_resamples": 450},
        [0.31042129, 0.90035736, 0.3143645, 0.36331338, 1.97388407],
    ),
    (
        world([(1, 1, 0, 0, -1)] * 2 + [(1, 0)], width=0),
        {},
        [0.13888889, -1.96113993, 0.34168626, -3.09555991, -0.00946748],
    ),
    (unpaired(6, 0.4, width=0), {}, [0.020736, 9.70332771, 1.13417226, 4.87059365, 6.94214177]),
]


@pytest.mark.parametrize("w, options, values", RELEASED, ids=["pairs", "blocks", "unpaired"])
def test_refitting_with_the_pooled_variance_gives_the_released_numbers(w, options, values):
    test = randomization_test(w.trial(), effect=0.5, refit=True, variance="pooled", **options)
    assert_allclose(
        [test.p_value, test.statistic, test.null_distribution[7]], values[:3], atol=1e-7
    )
    # That version's search could stop a little inside an end. This one stops outside.
    outwards = np.subtract(test.conf_int(0.8), values[3:]) * [-1, 1]
    assert (outwards > -1e-7).all() and (outwards < np.ptp(values[3:]) / 500).all()


def test_the_record_is_strict_json():
    test = randomization_test(pairs(8).trial(), refit=False, alternative="less", **LINEAR)
    record = json.loads(json.dumps(test.to_dict(0.9), allow_nan=False))
    assert (record["conf_low"], record["conf_high"]) == (None, test.conf_int(0.9)[1])
    assert (record["p_value"], record["n_assignments"]) == (test.p_value, 256)


def test_a_learner_that_cannot_be_copied_whole_is_still_kept_apart():
    class Locked(Mean):
        lock, broken = None, False

        def leave_out(self, task):
            assert not self.broken
            return super().leave_out(task)

    learner = Locked()
    learner.lock = threading.Lock()
    test = randomization_test(pairs(8).trial(), learner=learner)
    learner.broken = True
    assert np.isfinite(test.conf_int()).all()


def test_threads_leave_the_warning_filters_alone(monkeypatch):
    trial, entered = pairs(8, width=0, layout="size").trial(), []
    enter = warnings.catch_warnings.__enter__
    monkeypatch.setattr(
        warnings.catch_warnings,
        "__enter__",
        lambda self: entered.append(threading.current_thread()) or enter(self),
    )
    with parallel_config(backend="threading"):
        randomization_test(trial, refit=True, n_resamples=64, n_jobs=2, **LINEAR)
    assert set(entered) <= {threading.main_thread()}
    with pytest.warns(DataWarning, match="Dropped"):
        pairs(8).trial(pairs(8).table()[1:])


@pytest.mark.parametrize("refit", [True, False])
def test_too_many_resamples_are_refused(refit):
    with pytest.raises(DataError, match="limit of 2,000,000"):
        randomization_test(pairs(40).trial(), n_resamples=10**9, refit=refit)


def test_any_stretch_of_a_long_list_can_be_made_alone():
    w = world([(1, 0) * 11])
    units = build(w, w.table(), "complete")._units
    arms = listed(units, range(705_000, 705_432))
    assert len(np.unique(arms, axis=0)) == 432 and (arms.sum(axis=1) == 11).all()
    assert arms[-1].tolist() == [0] * 11 + [1] * 11


CAPPED = """
import resource, numpy as np, ploop
n = 60_000
outcome = np.random.default_rng(0).normal(size=n)
trial = ploop.Experiment.from_arrays(outcome, np.arange(n) % 2, np.arange(n) // 2)
ploop.randomization_test(trial, refit=False, n_resamples=1)
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(len(ploop.randomization_test(trial, refit=False, n_resamples=999).null_distribution))
try:
    ploop.randomization_test(trial, n_resamples=10**9)
except ploop.DataError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_draws_of_a_large_trial_fit_under_a_memory_cap():
    """All at once they would take 480 MB."""
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("999\n") and "limit of 1,666,666" in run.stdout
