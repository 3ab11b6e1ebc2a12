"""The default on real clinical trials and on Texas schools, re-randomized: `make trials-study`."""

from functools import partial

import numpy as np
import pandas as pd

import ploop
from benchmarks.ancova import ancova
from benchmarks.clinical_trials import ClinicalTrial, clinical_trials
from benchmarks.ratios import against
from benchmarks.runs import Estimators, options, redrawing, run
from benchmarks.texas import TexasTrials
from ploop.simulation import Population

ESTIMATORS: Estimators = {
    "unadjusted": ploop.simple_difference,
    "ANCOVA": ancova,
    "auto": ploop.estimate,
}
DRAWS = {50: 200, 100: 100, 250: 40, 1000: 8, np.inf: 3}  # by the number of people
TEXAS_DRAWS = 300


def estimators_for(population: Population) -> Estimators:
    """The three analyses, less ANCOVA if its covariates leave under two degrees of freedom."""
    estimators = dict(ESTIMATORS)
    if round(ancova(population.draw()).df) < 2:
        del estimators["ANCOVA"]
    return estimators


def on_clinical_trial(trial: ClinicalTrial, draws: int, n_jobs: int) -> pd.DataFrame:
    """A row for each design and estimator, with its figures over the unadjusted analysis's."""
    tables = {}
    for design, population in trial.populations().items():
        name, estimators = f"trial {trial.number}, {design}", estimators_for(population)
        runs = run(name, partial(redrawing, population), estimators, draws, n_jobs)
        tables[design] = against(runs, "unadjusted")
    return pd.concat(tables, names=["design"]).assign(
        people=len(trial.table), covariates=len(trial.covariates), binary=trial.binary, draws=draws
    )


def on_texas_schools(draws: int, n_jobs: int) -> pd.DataFrame:
    """A row for each analysis, with its figures over the unadjusted one's and over ANCOVA's."""
    trials = TexasTrials()
    runs = run("Texas", trials, trials.estimators(), draws, n_jobs)
    over_ancova = against(runs, "ANCOVA, pretest").filter(regex="width|error")
    return against(runs, "unadjusted").join(over_ancova.add_prefix("ancova_")).assign(draws=draws)


def main() -> None:
    given, tables = options(__doc__), {}
    trials = clinical_trials()
    texas = on_texas_schools(round(given.effort * TEXAS_DRAWS), given.n_jobs)
    texas.to_csv(given.output / "trials_texas.csv", float_format="%.4g")
    for trial in trials:
        draws = next(n for most, n in DRAWS.items() if len(trial.table) <= most)
        draws = max(round(given.effort * draws), 2)
        tables[trial.number] = on_clinical_trial(trial, draws, given.n_jobs)
        so_far = pd.concat(tables, names=["trial"])
        so_far.to_csv(given.output / "trials_study.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
