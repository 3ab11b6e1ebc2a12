"""The studies' short cuts give what the public constructors give, and their summaries are right."""

import numpy as np
import pandas as pd
import pytest

import ploop
from benchmarks import scenarios
from benchmarks.ablation_study import REMOVALS, estimate_without
from benchmarks.auto_study import compare
from benchmarks.design_study import DESIGNS, study
from benchmarks.ratios import overall
from benchmarks.refilling import with_covariates
from benchmarks.runs import RESULTS


def assert_same_analysis(one, other):
    results = [ploop.estimate(trial) for trial in (one, other)]
    assert results[0].conf_int() == pytest.approx(results[1].conf_int())
    assert one.n_individuals == other.n_individuals


@pytest.mark.parametrize(
    "name", ["two giant pairs in 15", "three arms", "a small, noisy stratum", "unpaired, p = 0.2"]
)
def test_a_refilled_design_is_the_trial_of_its_table(name):
    design = DESIGNS[name]
    table, _ = design.table(np.random.default_rng(1))
    assert_same_analysis(design(np.random.default_rng(1))[0], design.describe(table))


def test_a_refilled_scenario_is_the_population_of_its_table():
    scenario = scenarios.Synthetic(12, 3, scenarios.varying)
    built = scenarios._from_table(*scenario._draw(np.random.default_rng(1)))
    refilled, arm = scenario(np.random.default_rng(1)), [1, 0, 0, 1] * 6
    assert refilled.effect == pytest.approx(built.effect)
    assert_same_analysis(refilled.observe(arm), built.observe(arm))


def test_keeping_some_covariates_is_naming_only_those():
    table = ploop.datasets.schools().assign(noise=np.random.default_rng(1).normal(size=44))
    roles = {"outcome": "pass_rate", "treatment": "treated", "pair": "pair"}
    both = ploop.Experiment.from_long(table, covariates=["noise", "pretest"], **roles)
    one = ploop.Experiment.from_long(table, covariates=["pretest"], **roles)
    assert_same_analysis(with_covariates(both, ["pretest"]), one)


def test_each_removal_changes_the_default_and_is_undone():
    trial = scenarios.Synthetic(20, 3, scenarios.skewed)(np.random.default_rng(1)).draw()
    whole = ploop.estimate(trial).variance
    assert whole not in [estimate_without(part, trial).variance for part in REMOVALS]
    assert ploop.estimate(trial).variance == whole


def test_ratios_are_averaged_geometrically():
    summary = overall(pd.DataFrame({"width": [0.5, 8.0], "width_mc": [0.03, 0.64]}))
    assert summary.to_dict() == pytest.approx({"width": 2.0, "width_mc": 0.1})


def test_the_studies_still_run_and_fill_the_stored_columns():
    live = {
        "auto_study": compare("noise", scenarios.SYNTHETIC["noise, 10 pairs"], 2).assign(
            hard=False
        ),
        "design_study": study("blocks of four", 2),
    }
    for name, table in live.items():
        stored = pd.read_csv(RESULTS / f"{name}.csv", index_col=[0, 1])
        assert list(table.columns) == list(stored.columns) and table.notna().all(axis=None)
