"""The exact interval holds every effect that its test accepts, and says what it assumes."""

import json

import numpy as np
import pytest
from trials import SMALL_FOREST, pairs, world

import ploop
from ploop import Experiment, randomization_test

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")


def two_by_two(events, n_treated, control_events, n_controls):
    y = np.append(np.arange(n_treated) < events, np.arange(n_controls) < control_events)
    table = {"y": 1 * y, "arm": np.repeat([1, 0], [n_treated, n_controls])}
    return Experiment.complete(table, outcome="y", treatment="arm")


def accepted_outside(test, effects):
    """Those of the effects that lie outside the interval, and that the test accepts."""
    (low, high), rank = test.conf_int(), test._procedure.ranker()
    outside = [effect for effect in effects if not low <= effect <= high]
    return [effect for effect in outside if rank(effect).p_value(test.alternative) > 0.05]


@pytest.mark.parametrize("refit", [True, False])
def test_one_event_against_none_does_not_rule_out_no_effect(refit):
    test = randomization_test(two_by_two(1, 50, 0, 50), refit=refit, n_resamples=199)
    low, high = test.conf_int()
    assert test.p_value == 1 and low == 0 and high > 1 / 50


@pytest.mark.parametrize("sizes", [(50, 50), (10, 100), (4, 12)])
def test_the_interval_of_a_table_holds_zero_exactly_when_the_test_accepts_it(sizes):
    for events, control_events in [(0, 1), (1, 0), (0, 7), (2, 0), (3, 1), (4, 0)]:
        trial = two_by_two(events, sizes[0], control_events, sizes[1])
        test = randomization_test(trial, n_resamples=199)
        low, high = test.conf_int()
        assert (low <= 0 <= high) == (test.p_value > 0.05)
        assert not accepted_outside(test, [-1, low - 1e-6, high + 1e-6, 1])


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("sets", [[(1, 0)] * 10, [(1, 0, 0, 0) * 5]], ids=["pairs", "stratum"])
def test_counts_with_a_tied_covariate(sets, alternative):
    w = world(sets, width=1)
    w = w.but(t=np.abs(w.t / 2).round(), c=np.abs(w.c / 2).round(), z=1.0 * (w.z > 0))
    columns = {"outcome": "y", "treatment": "arm", "covariates": "z0"}
    trial = w.trial() if len(sets) > 1 else Experiment.complete(w.table(), **columns)
    options = {"learner": "linear", "method": "outcomes", "n_resamples": 199, "refit": False}
    test = randomization_test(trial, alternative=alternative, **options)
    assert np.isfinite(test.conf_int()[0])
    assert not accepted_outside(test, np.arange(-3, 3.5, 0.5))


def test_a_forest_s_interval_holds_the_effect_that_was_tested_if_it_is_accepted():
    trial = pairs(10).trial()
    options = {"learner": SMALL_FOREST, "method": "differences", "n_resamples": 199}
    low, high = randomization_test(trial, **options).conf_int()
    for effect in high + (high - low) * np.array([-0.01, 0.002, 0.01]):
        test = randomization_test(trial, effect=effect, **options)
        assert test.p_value <= 0.05 or effect <= test.conf_int()[1]


def test_the_p_value_of_tied_units_does_not_jitter_with_the_effect():
    w = world([(1, 0) * 15], width=1)
    table = w.but(z=1.0 * (w.z > 0)).table()
    trial = Experiment.complete(table, outcome="y", treatment="arm", covariates="z0")
    test = randomization_test(trial, learner="linear", method="outcomes", refit=False)
    rank, high = test._procedure.ranker(), test.conf_int()[1]
    p = [rank(effect).p_value("two-sided") for effect in high + np.linspace(-0.05, 0.05, 15)]
    assert (np.diff(p) <= 0).all() and p[0] > 0.05 >= p[-1]


def test_only_a_zero_one_outcome_gets_the_caveat():
    binary = randomization_test(two_by_two(3, 10, 1, 10), n_resamples=99)
    assert "assumes a constant effect" in str(binary) and "constant" in binary.to_dict()["caveat"]
    assert list(binary._lines("0 to 1"))[-2:] == ["95% interval", "note"]
    other = randomization_test(pairs(7, width=0).trial())
    assert "constant" not in str(other) and other.to_dict()["caveat"] is None


def test_the_record_repeats_the_test():
    table, columns = pairs(12).table(), {"outcome": "y", "treatment": "arm", "pair": "set"}
    trial = Experiment.from_long(table, covariates=["z0"], **columns)
    options = {"effect": 0.5, "alternative": "less", "n_resamples": 99, "random_state": 2**70}
    record = json.loads(json.dumps(randomization_test(trial, **options).to_dict(0.9)))
    assert record["options"].items() >= options.items() and record["version"] == ploop.__version__

    rebuilt = getattr(Experiment, record["constructor"])(table, **record["arguments"])
    again = getattr(ploop, record["function"])(rebuilt, **record["options"])
    assert again.to_dict(record["level"]) == record
