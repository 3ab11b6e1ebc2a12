"""The clinical trials of RCT Bench (Shao, Lyu, Yu and Wang), ready to be re-randomized.

They are read from `../shared/data/rct_bench` beside the checkout, and are not distributed with
ploop. Each file holds the arm in `treated`, the outcome in `y`, and then the baseline covariates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.ancova import ancova
from benchmarks.real_trials import SHARED
from ploop._errors import collected_warnings
from ploop.simulation import Population

FOLDER = SHARED / "rct_bench"
LARGEST_MATCHING = 250  # people; the search for the best pairs is slow beyond this


@dataclass(frozen=True)
class ClinicalTrial:
    """The people who have an outcome, by the trial's number in RCT Bench."""

    number: int
    table: pd.DataFrame

    @property
    def covariates(self) -> list[str]:
        return list(self.table.columns.drop(["treated", "y"]))

    @property
    def binary(self) -> bool:
        return bool(self.table["y"].nunique() == 2)

    def populations(self) -> dict[str, Population]:
        """The people with no effect of treatment, completely randomized and in pairs."""
        rng = np.random.default_rng([0, self.number])
        table = self.table.sample(frac=1, random_state=rng, ignore_index=True)
        roles: dict[str, Any] = {"outcome": "y", "treatment": "treated"}
        roles["covariates"] = self.covariates
        with collected_warnings():  # of the missing covariates, which are imputed
            if not self.binary:
                effect = _own_effect(ploop.Experiment.complete(table, **roles))
                table["y"] = table["y"] - effect * table["treated"]
            complete = ploop.Experiment.complete(table, **roles)
            paired = _paired(table, self.covariates, rng)
            pairs = ploop.Experiment.from_long(paired, pair="pair", **roles)
        trials = {"complete": complete, "pairs": pairs}
        return {design: Population.from_experiment(trial) for design, trial in trials.items()}


def _own_effect(trial: ploop.Experiment) -> float:
    """ANCOVA's estimate if there are three people to a column, or else the simple difference."""
    n_people, n_columns = trial._units.covariates.shape
    fit = ancova(trial) if n_people > 3 * n_columns else ploop.simple_difference(trial)
    return fit.estimate


def _paired(table: pd.DataFrame, covariates: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """An even number of the people, matched on two covariates, with one of each pair treated."""
    varying = [name for name in covariates if table[name].nunique() > 1]
    matched_on = rng.permutation(varying)[:2].tolist()
    table = table.iloc[: len(table) // 2 * 2].sort_values(matched_on, ignore_index=True)
    table["band"] = table.index // LARGEST_MATCHING
    table["pair"] = ploop.design.pair(table, covariates=matched_on, within="band")
    return table.assign(treated=table.groupby("pair").cumcount())


def clinical_trials() -> list[ClinicalTrial]:
    """Every trial, from the smallest to the largest."""
    trials = [
        ClinicalTrial(int(file.stem.removeprefix("trial")), pd.read_csv(file).dropna(subset="y"))
        for file in FOLDER.glob("trial*.csv")
    ]
    if not trials:
        raise SystemExit(f"This study needs the trials of RCT Bench, in {FOLDER}.")
    return sorted(trials, key=lambda trial: (len(trial.table), trial.number))
