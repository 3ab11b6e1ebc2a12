"""What each part of the default buys, by leaving out one at a time: `make ablation-study`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import ploop
from benchmarks.clinical_trials import clinical_trials
from benchmarks.runs import Estimators, options, redrawing, relative, run
from benchmarks.scenarios import HARD, SYNTHETIC
from ploop._fitting import assembly, regressors
from ploop._fitting.default import MODELS, ONE_COVARIATE

Removal = Callable[[], AbstractContextManager[Any]]
LARGEST_TRIAL, TRIAL_DRAWS, SCENARIO_DRAWS = 100, 2, 8
SCENARIOS = {
    name: scenario
    for name, scenario in (SYNTHETIC | HARD).items()
    if scenario.n_pairs <= 60 or name.startswith("kinks")
}


def _remove_kind(kind: str) -> AbstractContextManager[Any]:
    """Give a kind of model no prior weight, but keep its versions with one strong covariate."""
    models = [model._replace(prior=0.0) if model.kind == kind else model for model in MODELS]
    return patch.object(assembly, "MODELS", [m for m in models if m.prior or m.strong])


def _remove_strong_covariate() -> AbstractContextManager[Any]:
    return patch.object(assembly, "MODELS", [model._replace(strong={}) for model in MODELS])


def _remove_intercepts() -> AbstractContextManager[Any]:
    return patch.dict(regressors.SHARED_VARIANCES, interpolated=(0.0,))


def _remove_winsorized_copies() -> AbstractContextManager[Any]:
    return patch.object(regressors, "winsorized_copies", lambda columns: columns[:, :0])


REMOVALS: dict[str, Removal] = {
    **{model.kind: partial(_remove_kind, model.kind) for model in MODELS},
    ONE_COVARIATE: _remove_strong_covariate,
    "random intercepts": _remove_intercepts,
    "winsorized copies": _remove_winsorized_copies,
}


def estimate_without(part: str, trial: ploop.Experiment) -> ploop.Result:
    """The default's result, with one of its parts removed."""
    with REMOVALS[part](), np.errstate(divide="ignore"):  # the logarithm of a prior of zero
        return ploop.estimate(trial)


ESTIMATORS: Estimators = {
    "whole": ploop.estimate,
    **{part: partial(estimate_without, part) for part in REMOVALS},
}


def widths(name: str, source: Any, draws: int, n_jobs: int) -> pd.DataFrame:
    """A row for each part: the interval's width without it, over the whole default's."""
    runs = run(name, partial(redrawing, source), ESTIMATORS, max(draws, 2), n_jobs)
    width = runs.pivot(index="draw", columns="estimator", values="width")
    return relative(width, "whole", "width").loc[list(REMOVALS)].assign(draws=len(width))


def main() -> None:
    given, tables = options(__doc__), {}
    cases: dict[tuple[str, str], Any] = {("scenario", name): s for name, s in SCENARIOS.items()}
    for trial in clinical_trials():
        if len(trial.table) <= LARGEST_TRIAL:
            for design, population in trial.populations().items():
                cases[design, f"trial {trial.number}"] = population

    for (group, name), source in cases.items():
        draws = round(given.effort * (SCENARIO_DRAWS if group == "scenario" else TRIAL_DRAWS))
        tables[group, name] = widths(f"{name} ({group})", source, draws, given.n_jobs)
        so_far = pd.concat(tables, names=["group", "case", "part"])
        so_far.to_csv(given.output / "ablation_study.csv", float_format="%.5g")


if __name__ == "__main__":
    main()
