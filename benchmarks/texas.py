"""Paired trials of no effect, drawn from 1,418 Texas middle schools.

The Texas Education Agency's records are read from `../shared/data` beside the checkout, and are
not distributed with ploop. The outcome is the pass rate in mathematics in 2008.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

import ploop
from benchmarks.ancova import ancova
from benchmarks.real_trials import shared
from benchmarks.refilling import refilled, with_covariates
from benchmarks.runs import Estimators
from ploop._errors import collected_warnings

OUTCOME, PRETEST, MATCHED_ON = "taks08", "CA311PM07R_67", ["BPETALLC_67", "CPETG08P_67"]
N_PAIRS, N_FOLDS = 22, 5


def _adjusting_for(
    names: list[str], estimator: Callable[[ploop.Experiment], Any], trial: ploop.Experiment
) -> Any:
    return estimator(with_covariates(trial, names))


def _with_prediction(others: pd.DataFrame, fold: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    """The fold, with its outcomes as predicted by a forest that saw only the other schools."""
    forest = RandomForestRegressor(100, max_features=1 / 3, min_samples_leaf=5, random_state=0)
    forest.fit(others[measures], others[OUTCOME])
    return fold.copy().assign(prediction=forest.predict(fold[measures]))


class TexasTrials:
    """Calling it draws 44 schools from one fold, pairs them, and tosses a coin for each pair."""

    def __init__(self) -> None:
        schools = shared("texas_schools")().sample(frac=1, random_state=0, ignore_index=True)
        self.measures = list(schools.columns.drop(OUTCOME))
        self.folds = [
            _with_prediction(schools.drop(fold.index), fold, self.measures)
            for _, fold in schools.groupby(schools.index % N_FOLDS)
        ]
        self.columns = [*self.measures, "prediction"]
        rows = np.arange(2 * N_PAIRS)
        stand_in = np.random.default_rng(0).normal(size=(len(rows), len(self.columns) + 1))
        table = pd.DataFrame(stand_in, columns=[OUTCOME, *self.columns])
        with collected_warnings():
            self.template = ploop.Experiment.from_long(
                table.assign(pair=rows // 2, treated=rows % 2),
                outcome=OUTCOME,
                treatment="treated",
                pair="pair",
                covariates=self.columns,
            )

    def __call__(self, rng: np.random.Generator) -> tuple[ploop.Experiment, float]:
        schools = self.folds[rng.integers(N_FOLDS)].sample(2 * N_PAIRS, random_state=rng)
        pair = ploop.design.pair(schools[MATCHED_ON], covariates=MATCHED_ON)
        schools = schools.loc[pair.sort_values(kind="stable").index]
        arm = rng.permuted(np.tile([0, 1], (N_PAIRS, 1)), axis=1).ravel()
        outcome, covariates = schools[OUTCOME], schools[self.columns]
        return refilled(self.template, outcome=outcome, arm=arm, covariates=covariates), 0.0

    def estimators(self) -> Estimators:
        """The analyses that are compared, by name."""
        return {
            "unadjusted": ploop.simple_difference,
            "ANCOVA, pretest": partial(_adjusting_for, [PRETEST], ancova),
            "default, pretest": partial(_adjusting_for, [PRETEST], ploop.estimate),
            "default, all covariates": partial(_adjusting_for, self.measures, ploop.estimate),
            "default, prediction": partial(_adjusting_for, ["prediction"], ploop.estimate),
        }
