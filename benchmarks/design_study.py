"""Bias, precision and coverage in the designs that go beyond pairs of individuals.

Every draw is a new synthetic population and one assignment of it. The outcome model is the same in
all rows but one, so that they differ by design alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.ancova import ancova
from benchmarks.refilling import refilled
from benchmarks.runs import Estimators, options, relative, run
from ploop._method.units import CONTROL, OTHER, TREATED
from ploop.simulation import summarize

ESTIMATORS: Estimators = {
    "simple": ploop.simple_difference,
    "ANCOVA": ancova,
    "linear": partial(ploop.estimate, learner="linear"),
    "auto": ploop.estimate,
}


@dataclass(frozen=True)
class Design:
    """How a trial is laid out. Calling it draws a trial, and gives the true effect with it."""

    sets: Sequence[str]  # the arms dealt out in each set: Treated, Control or Other
    size_spread: float | None = None  # of log cluster size; None for individuals
    giants: int = 0  # the number of sets whose clusters are ten times the size
    effect_grows: bool = False  # with the size of the cluster
    effect_by_set: float = 0.0  # the standard deviation of the sets' effects
    noise_only: Sequence[float] | None = None  # each set's standard deviation, with no signal
    covariates: Sequence[str] = ("z0", "z1")
    p: float | None = None  # if given, each unit gets a coin and the sets only count the units

    def __call__(self, rng: np.random.Generator) -> tuple[ploop.Experiment, float]:
        table, effect = self.table(rng)
        arrays = {"outcome": table["y"], "covariates": table[list(self.covariates)]}
        arrays["arm"] = table["arm"].map({"T": TREATED, "C": CONTROL, "O": OTHER})
        if self.size_spread is not None:
            arrays["size"] = table["size"]
        return refilled(self._template, **arrays), effect

    @cached_property
    def _template(self) -> ploop.Experiment:
        return self.describe(self.table(np.random.default_rng(0))[0])

    def table(self, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
        group = np.repeat(np.arange(len(self.sets)), [len(arms) for arms in self.sets])
        n = len(group)
        shared, own = rng.normal(size=(3, len(self.sets)))[:, group], rng.normal(size=(3, n))
        z0, z1 = (shared[:2] + own[:2]) / np.sqrt(2)
        size = np.ceil(50 * np.exp((self.size_spread or 0) * rng.normal(size=n)))
        size *= np.where(group < self.giants, 10, 1)
        control = 10 + 1.5 * z0 + 1.5 * np.abs(z1) + 0.7 * shared[2] + own[2]
        if self.noise_only is not None:
            control = 10 + np.array(self.noise_only)[group] * own[2]
        effect = 1 + self.effect_grows * np.log(size / 50)
        effect += self.effect_by_set * rng.normal(size=len(self.sets))[group]

        if self.p is None:
            arm = np.concatenate([rng.permutation(list(arms)) for arms in self.sets])
        else:
            arm = np.where(rng.random(n) < self.p, "T", "C")
        y = control + effect * (arm == "T") + 3 * (arm == "O")
        table = pd.DataFrame({"y": y, "arm": arm, "set": group, "size": size, "z0": z0, "z1": z1})
        return table, float(np.average(effect, weights=size))

    def describe(self, table: pd.DataFrame) -> ploop.Experiment:
        roles: dict[str, Any] = {"outcome": "y", "treatment": "arm", "covariates": self.covariates}
        roles |= {"treated": "T", "control": "C", "missing_codes": []}  # a size may be 999
        if self.p is not None:
            return ploop.Experiment.unpaired(table, p=self.p, **roles)
        size = None if self.size_spread is None else "size"
        if len(self.sets) == 1:
            return ploop.Experiment.complete(table, size=size, **roles)
        return ploop.Experiment.from_long(table, block="set", size=size, **roles)


WITH_SIZE = ("z0", "z1", "size")
DESIGNS = {
    "paired clusters, similar": Design(["TC"] * 20, size_spread=0.2),
    "paired clusters, very unequal": Design(["TC"] * 20, size_spread=1.0),
    "the same, effect grows with size": Design(["TC"] * 20, size_spread=1.0, effect_grows=True),
    "the same, size as a covariate": Design(
        ["TC"] * 20, size_spread=1.0, effect_grows=True, covariates=WITH_SIZE
    ),
    "two giant pairs in 15": Design(["TC"] * 15, size_spread=0.1, giants=2, covariates=WITH_SIZE),
    "pairs with triples": Design(["TC"] * 16 + ["TTC", "TCC"] * 2),
    "blocks, unequal allocation": Design(["TCC", "TCCC"] * 10),
    "clustered blocks": Design(["TCC", "TTC"] * 10, size_spread=0.5),
    "three arms": Design(["TCO"] * 20),
    "blocks of four": Design(["TTCC"] * 10),
    "pairs beside two strata": Design(["TC"] * 10 + ["TC" * 8, "TCC" * 5]),
    "four large strata": Design(["TC" * 8] * 4),
    "the same, effect varies by stratum": Design(["TC" * 8] * 4, effect_by_set=2.0),
    "strata of clusters, effect varies": Design(
        ["TC" * 5] * 4, size_spread=0.7, effect_grows=True, effect_by_set=1.0
    ),
    "a small, noisy stratum": Design(["TC" * 20, "TC" * 2], noise_only=(1, 8)),
    "complete, 24 units": Design(["TC" * 12]),
    "complete, 10 of 60 treated": Design(["TCCCCC" * 10]),
    "complete, 30 unequal clusters": Design(["TC" * 15], size_spread=0.7, effect_grows=True),
    "unpaired, p = 0.5": Design(["?"] * 60, p=0.5),
    "unpaired, p = 0.2": Design(["?"] * 60, p=0.2),
}


def study(design: str, draws: int, n_jobs: int = 1) -> pd.DataFrame:
    """A row for each estimator, with its error and its width relative to the simple difference."""
    runs = run(design, DESIGNS[design], ESTIMATORS, draws, n_jobs)
    wide = runs.pivot(index="draw", columns="estimator")
    table = summarize(runs).join(relative(wide["error"] ** 2, "simple", "relative_mse"))
    table = table.join(relative(wide["width"], "simple", "relative_width"))
    return table.assign(warned=runs.groupby("estimator")["warned"].mean(), n_draws=draws)


def main() -> None:
    given = options(__doc__)
    draws, tables = round(400 * given.effort), {}
    for design in DESIGNS:
        tables[design] = study(design, draws, given.n_jobs)
        table = pd.concat(tables, names=["design"])
        table.round(4).to_csv(given.output / "design_study.csv")
    print(table[["bias", "relative_mse", "relative_width", "coverage"]].round(3).to_string())


if __name__ == "__main__":
    main()
