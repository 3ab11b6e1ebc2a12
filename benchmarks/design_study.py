"""Bias, precision and coverage in the designs that go beyond pairs of individuals.

Every draw is a new synthetic population and one assignment of it. The outcome model is the same
throughout, so that the rows differ by design alone.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ploop
from ploop._parallel import spread
from ploop.simulation import summarize

RESULTS = Path(__file__).parent / "results"
ESTIMATORS: dict[str, Callable[[ploop.Experiment], ploop.Result]] = {
    "simple": ploop.simple_difference,
    **{name: partial(ploop.estimate, learner=name) for name in ("linear", "forest", "auto")},
}


@dataclass(frozen=True)
class Design:
    """How a trial is laid out. Calling it draws a trial, and gives the true effect with it."""

    sets: Sequence[str]  # the arms dealt out in each set: Treated, Control or Other
    size_spread: float | None = None  # of log cluster size; None for individuals
    effect_grows: bool = False  # with the size of the cluster; otherwise it is constant
    covariates: Sequence[str] = ("z0", "z1")
    p: float | None = None  # if given, each unit gets a coin and the sets only count the units

    def __call__(self, rng: np.random.Generator) -> tuple[ploop.Experiment, float]:
        group = np.repeat(np.arange(len(self.sets)), [len(arms) for arms in self.sets])
        n = len(group)
        shared, own = rng.normal(size=(3, len(self.sets)))[:, group], rng.normal(size=(3, n))
        z0, z1 = (shared[:2] + own[:2]) / np.sqrt(2)
        size = np.ceil(50 * np.exp((self.size_spread or 0) * rng.normal(size=n)))
        control = 10 + 1.5 * z0 + 1.5 * np.abs(z1) + 0.7 * shared[2] + own[2]
        effect = 1 + self.effect_grows * np.log(size / 50)

        if self.p is None:
            arm = np.concatenate([rng.permutation(list(arms)) for arms in self.sets])
        else:
            arm = np.where(rng.random(n) < self.p, "T", "C")
        y = control + effect * (arm == "T") + 3 * (arm == "O")
        table = pd.DataFrame({"y": y, "arm": arm, "set": group, "size": size, "z0": z0, "z1": z1})
        return self.describe(table), float(np.average(effect, weights=size))

    def describe(self, table: pd.DataFrame) -> ploop.Experiment:
        roles: dict[str, Any] = {"outcome": "y", "treatment": "arm", "covariates": self.covariates}
        roles |= {"treated": "T", "control": "C"}
        if self.p is not None:
            return ploop.Experiment.unpaired(table, p=self.p, **roles)
        size = None if self.size_spread is None else "size"
        return ploop.Experiment.from_long(table, block="set", size=size, **roles)


DESIGNS = {
    "paired clusters, similar": Design(["TC"] * 20, size_spread=0.2),
    "paired clusters, very unequal": Design(["TC"] * 20, size_spread=1.0),
    "the same, effect grows with size": Design(["TC"] * 20, size_spread=1.0, effect_grows=True),
    # Added after the others were run, to see whether the obvious remedy for the last one works.
    "the same, size as a covariate": Design(
        ["TC"] * 20, size_spread=1.0, effect_grows=True, covariates=("z0", "z1", "size")
    ),
    "pairs with triples": Design(["TC"] * 16 + ["TTC", "TCC"] * 2),
    "blocks, unequal allocation": Design(["TCC", "TCCC"] * 10),
    "clustered blocks": Design(["TCC", "TTC"] * 10, size_spread=0.5),
    "four large strata": Design(["TC" * 8] * 4),
    "three arms": Design(["TCO"] * 20),
    "unpaired, p = 0.5": Design(["?"] * 60, p=0.5),
    "unpaired, p = 0.2": Design(["?"] * 60, p=0.2),
}


def one_draw(design: str, number: int) -> list[dict[str, object]]:
    """What each estimator makes of one trial."""
    trial, effect = DESIGNS[design](np.random.default_rng([number, *design.encode()]))
    rows: list[dict[str, object]] = []
    for name, estimator in ESTIMATORS.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ploop.DataWarning)
            result = estimator(trial)
        low, high = result.conf_int()
        rows.append(
            {"draw": number, "estimator": name, "error": result.estimate - effect}
            | {"variance": result.variance, "covered": low <= effect <= high}
            | {"warned": any(warning.category is ploop.DataWarning for warning in caught)}
        )
    return rows


def study(design: str, n_draws: int, n_jobs: int = 1) -> pd.DataFrame:
    """A row for each estimator. The ratio's error allows for the draws being shared."""
    work = partial(one_draw, design)
    draws = spread(work, range(n_draws), n_jobs=n_jobs, progress=None, label=design)
    runs = pd.DataFrame([row for rows in draws for row in rows])
    squares = runs.pivot(index="draw", columns="estimator", values="error") ** 2
    baseline = squares["simple"]
    ratio = squares.mean() / baseline.mean()
    return summarize(runs).assign(
        relative_mse=ratio,
        relative_mse_mc=(squares - np.outer(baseline, ratio)).sem() / baseline.mean(),
        warned=runs.groupby("estimator")["warned"].mean(),
        n_draws=n_draws,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--draws", type=int, default=1000, help="for each design")
    add("--n-jobs", type=int, default=os.cpu_count(), help="workers; by default one for each core")
    add("--output", type=Path, default=RESULTS, help="the folder for the CSV file")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    tables = {design: study(design, args.draws, args.n_jobs) for design in DESIGNS}
    table = pd.concat(tables, names=["design"])
    table.round(4).to_csv(args.output / "design_study.csv")
    print(table[["bias", "relative_mse", "coverage"]].round(3).to_string())


if __name__ == "__main__":
    main()
