"""Compare `learner="auto"` with the alternatives in every scenario: `make auto-study`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.scenarios import HARD, SYNTHETIC, real_trials
from ploop.simulation import Population, replicate, summarize

RESULTS = Path(__file__).parent / "results"

ESTIMATORS: dict[str, Callable[[ploop.Experiment], ploop.Result]] = {
    "simple": ploop.simple_difference,
    "regression 1": ploop.regression,
    "regression 2": partial(ploop.regression, pair_means=True),
    "linear": partial(ploop.estimate, learner="linear"),
    "forest": partial(ploop.estimate, learner="forest"),
    "auto": ploop.estimate,
}


def ratio(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """The ratio of two means over the same assignments, and its Monte Carlo error."""
    value = top.mean() / bottom.mean()
    return value, (top - value * bottom).sem() / bottom.mean()


def example(source: Any) -> ploop.Experiment:
    """One trial from a scenario, to read its size."""
    return (source if isinstance(source, Population) else source(np.random.default_rng(0))).draw()


def compare(source: Any, n_assignments: int, n_jobs: int | None = None) -> pd.DataFrame:
    """A row for each estimator, with its mean squared error relative to the others'."""
    trial, estimators = example(source), dict(ESTIMATORS)
    if len(trial.covariates) >= trial.n_pairs:  # the regressions do not exist
        del estimators["regression 1"], estimators["regression 2"]
    runs = replicate(source, estimators, n_assignments=n_assignments, n_jobs=n_jobs)
    table = summarize(runs)[["bias", "bias_mc", "coverage", "coverage_mc"]]
    wide = runs.pivot(index="assignment", columns="estimator")
    squares = wide["error"] ** 2
    best = squares.drop(columns=["simple", "auto"]).mean().idxmin()
    for name, (top, bottom) in {
        "vs_simple": (squares, lambda _: squares["simple"]),
        "vs_best": (squares, lambda _: squares[best]),
        "nominal_over_true": (wide["variance"], squares.get),
    }.items():
        table[[name, f"{name}_mc"]] = [ratio(top[row], bottom(row)) for row in table.index]
    return table.assign(best=best, assignments=n_assignments)


def covariance_effect(source: Any, learner: str, n_assignments: int, n_jobs: int) -> pd.Series:
    """What `covariance=True` does to the variance and the coverage, on the same assignments."""
    estimators = {
        str(flag): partial(ploop.estimate, learner=learner, covariance=flag)
        for flag in (False, True)
    }
    runs = replicate(source, estimators, n_assignments=n_assignments, n_jobs=n_jobs)
    wide = runs.pivot(index="assignment", columns="estimator")
    change, noise = ratio(wide["variance", "True"], wide["variance", "False"])
    return pd.Series(
        {
            "variance_ratio": change,
            "variance_ratio_mc": noise,
            "coverage_without": wide["covered", "False"].mean(),
            "coverage_with": wide["covered", "True"].mean(),
            "assignments": n_assignments,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    n_jobs = parser.parse_args().n_jobs

    tables = {}
    for name, source in {**SYNTHETIC, **real_trials(), **HARD}.items():
        trial = example(source)
        draws = 2000 if trial.n_pairs <= 22 else 1000 if trial.n_pairs <= 100 else 400
        tables[name] = compare(source, draws, n_jobs).assign(fixed_in_advance=name not in HARD)
        print(
            name,
            tables[name].loc["auto", ["vs_simple", "vs_best", "coverage"]].tolist(),
            flush=True,
        )
        so_far = pd.concat(tables, names=["scenario"])
        so_far.to_csv(RESULTS / "auto_study.csv", float_format="%.4g")

    names = ["noise, 10 pairs", "linear, 10 pairs", "noise, 22 pairs", "varying effects, 50 pairs"]
    cases = [(name, "linear") for name in names] + [(name, "auto") for name in names[:2]]
    effects = {case: covariance_effect(SYNTHETIC[case[0]], case[1], 400, n_jobs) for case in cases}
    table = pd.DataFrame(effects).T.rename_axis(["scenario", "learner"])
    table.to_csv(RESULTS / "covariance_study.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
