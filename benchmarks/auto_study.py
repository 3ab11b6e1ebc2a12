"""Compare `learner="auto"` with the alternatives in every scenario: `make auto-study`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.runs import options, ratio, redrawing, relative, run
from benchmarks.scenarios import HARD, SYNTHETIC, real_trials
from ploop.simulation import Population, summarize

ESTIMATORS: dict[str, Callable[[ploop.Experiment], ploop.Result]] = {
    "simple": ploop.simple_difference,
    "regression 1": ploop.regression,
    "regression 2": partial(ploop.regression, pair_means=True),
    "linear": partial(ploop.estimate, learner="linear"),
    "forest": partial(ploop.estimate, learner="forest"),
    "auto": ploop.estimate,
}
DRAWS = {12: 300, 22: 150, 60: 60, 100: 40, 500: 30}  # by the number of pairs


def example(source: Any) -> ploop.Experiment:
    """One trial from a scenario, to read its size."""
    return (source if isinstance(source, Population) else source(np.random.default_rng(0))).draw()


def compare(name: str, source: Any, draws: int, n_jobs: int = 1) -> pd.DataFrame:
    """A row for each estimator, with its mean squared error and width relative to the others'."""
    trial, estimators = example(source), dict(ESTIMATORS)
    if len(trial.covariates) >= trial.n_pairs:  # the regressions do not exist
        del estimators["regression 1"], estimators["regression 2"]
    runs = run(name, partial(redrawing, source), estimators, draws, n_jobs)
    table = summarize(runs)[["bias", "bias_mc", "coverage", "coverage_mc"]]
    wide = runs.pivot(index="draw", columns="estimator")
    squares = wide["error"] ** 2
    best = squares.drop(columns=["simple", "auto"]).mean().idxmin()
    table = table.join(relative(squares, "simple", "vs_simple"))
    table = table.join(relative(squares, best, "vs_best"))
    table = table.join(relative(wide["width"], "simple", "width"))
    table[["nominal_over_true", "nominal_over_true_mc"]] = [
        ratio(wide["variance"][row], squares[row]) for row in table.index
    ]
    return table.assign(best=best, assignments=draws)


def main() -> None:
    given, tables = options(__doc__), {}
    for name, source in {**SYNTHETIC, **real_trials(), **HARD}.items():
        n_pairs = example(source).n_pairs
        draws = round(given.effort * next(n for most, n in DRAWS.items() if n_pairs <= most))
        tables[name] = compare(name, source, draws, given.n_jobs).assign(hard=name in HARD)
        figures = tables[name].loc["auto", ["vs_simple", "vs_best", "width", "coverage"]]
        print(name, figures.astype(float).round(3).tolist(), flush=True)
        so_far = pd.concat(tables, names=["scenario"])
        so_far.to_csv(given.output / "auto_study.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
