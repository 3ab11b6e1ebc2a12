"""The default beside ANCOVA on real trials, and beside TMLE on synthetic ones: `make ancova-study`.

Each real trial is re-randomized under a constant effect equal to its simple difference.
"""

from functools import partial

import numpy as np
import pandas as pd

import ploop
from benchmarks import real_trials
from benchmarks.ancova import ancova
from benchmarks.ratios import against
from benchmarks.runs import Estimators, options, redrawing, run
from benchmarks.tmle import adaptive_tmle, study_one
from ploop.simulation import Population, summarize

ESTIMATORS: Estimators = {
    "ANCOVA": ancova,
    "simple": ploop.simple_difference,
    "auto": ploop.estimate,
}
DRAWS = {100: 200, np.inf: 30}  # by the number of units
TMLE_DRAWS = 200


def layout(trial: ploop.Experiment) -> str:
    """The design in a few words."""
    units = f"{trial.n_units:,} {'clusters' if trial.clustered else 'units'}"
    return units if trial.n_pairs == 1 else f"{units} in {trial.n_pairs} sets"


def on_real_trial(name: str, trial: ploop.Experiment, draws: int, n_jobs: int) -> pd.DataFrame:
    """A row for each estimator: width and true error over ANCOVA's, and what the real data gave."""
    population = Population.from_experiment(trial, effect=ploop.simple_difference(trial).estimate)
    runs = run(name, partial(redrawing, population), ESTIMATORS, draws, n_jobs)
    table = against(runs, "ANCOVA")

    observed = [ESTIMATORS[estimator](trial) for estimator in table.index]
    table["observed_estimate"] = [fit.estimate for fit in observed]
    table["observed_se"] = [np.sqrt(fit.variance) for fit in observed]
    return table.assign(design=layout(trial), draws=draws)


def beside_tmle(draws: int, n_jobs: int) -> pd.DataFrame:
    """Mean squared error, power and coverage in Balzer, van der Laan and Petersen's Study 1."""
    estimators = {**ESTIMATORS, "TMLE": adaptive_tmle}
    runs = run("Study 1", partial(redrawing, study_one), estimators, draws, n_jobs)
    table = summarize(runs)[["bias", "bias_mc", "mse", "mse_mc", "coverage", "coverage_mc"]]
    rejected = runs.groupby("estimator")["rejected"]
    return table.assign(power=rejected.mean(), power_mc=rejected.sem(), draws=draws)


def main() -> None:
    given = options(__doc__)
    tables = {}
    for name, describe in real_trials.available().items():
        trial = describe()
        draws = round(given.effort * next(n for most, n in DRAWS.items() if trial.n_units <= most))
        tables[name] = on_real_trial(name, trial, draws, given.n_jobs)
        table = pd.concat(tables, names=["trial"])
        table.to_csv(given.output / "ancova_study.csv", float_format="%.4g")
    print(table.xs("auto", level="estimator")[["width", "error", "coverage"]].round(3))

    table = beside_tmle(round(given.effort * TMLE_DRAWS), given.n_jobs)
    table.to_csv(given.output / "tmle_study.csv", float_format="%.4g")
    print(table.round(3))


if __name__ == "__main__":
    main()
