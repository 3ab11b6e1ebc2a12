"""Power and level of the randomization test from one fit, and of `family`, on synthetic trials.

`make exact-study` writes four tables. The last is of times, so use an otherwise idle machine.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.machine import hardware
from benchmarks.runs import options
from ploop._arrays import Floats
from ploop._errors import collected_warnings
from ploop._parallel import spread

ALPHA, FEW_DRAWS = 0.05, 39


@dataclass(frozen=True)
class Design:
    """`copies` sets with these arms, and an effect that gives a power of about one half."""

    arms: tuple[int, ...]
    copies: int
    effect: float
    clustered: bool = False
    p: float | None = None
    learner: str = "linear"
    effort: float = 1.0  # multiplies the number of trials, where each is slow

    @property
    def options(self) -> dict[str, Any]:
        """Beyond pairs, least squares imputes outcomes only, which keeps refitting affordable."""
        plain_pairs = self.arms == (1, 0) and not self.clustered
        method = "interpolated" if plain_pairs or self.learner == "auto" else "outcomes"
        return {"learner": self.learner, "method": method}

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Sets, an assignment, two covariates and sizes."""
        arm = rng.permuted(np.tile(self.arms, (self.copies, 1)), axis=1).ravel()
        if self.p is not None:
            arm = np.zeros(len(arm), dtype=int)
            while min(arm.sum(), len(arm) - arm.sum()) < 2:
                arm = (rng.random(len(arm)) < self.p).astype(int)
        size = np.ceil(20 * rng.lognormal(0, 0.7, len(arm))) if self.clustered else 1.0
        table = pd.DataFrame(rng.normal(size=(len(arm), 2)), columns=["z0", "z1"])
        return table.assign(arm=arm, block=np.arange(len(arm)) // len(self.arms), size=size)

    def control_outcome(self, table: pd.DataFrame, rng: np.random.Generator) -> Floats:
        """The covariates explain two thirds of the variance within sets."""
        level = 0 if self.p else rng.normal(size=self.copies)[table["block"]]
        return np.asarray(table["z0"] + table["z1"] + level + rng.normal(size=len(table)))

    def trial(self, table: pd.DataFrame, outcome: Floats) -> ploop.Experiment:
        table = table.assign(y=outcome)
        columns: dict[str, Any] = {"outcome": "y", "treatment": "arm", "covariates": ["z0", "z1"]}
        columns |= {"treated": 1, "control": 0} | ({"size": "size"} if self.clustered else {})
        if self.p is not None:
            return ploop.Experiment.unpaired(table, p=self.p, **columns)
        if self.copies == 1:
            return ploop.Experiment.complete(table, **columns)
        return ploop.Experiment.from_long(table, block="block", **columns)


DESIGNS = {
    "10 pairs": Design((1, 0), 10, 1.35),
    "10 pairs, default learner": Design((1, 0), 10, 1.35, learner="auto", effort=0.5),
    "22 pairs": Design((1, 0), 22, 0.75),
    "15 pairs of unequal clusters": Design((1, 0), 15, 1.2, clustered=True),
    "10 blocks, 1 in 4 treated": Design((1, 0, 0, 0), 10, 0.95),
    "3 strata of 20": Design((1, 0) * 10, 3, 0.62, effort=0.5),
    "3 strata of 20, default learner": Design((1, 0) * 10, 3, 0.62, learner="auto", effort=0.5),
    "complete, 10 of 40 treated": Design((1, 0, 0, 0) * 10, 1, 0.9, effort=0.5),
    "complete, default learner": Design((1, 0, 0, 0) * 10, 1, 0.9, learner="auto", effort=0.5),
    "unpaired, 40 at p = 0.25": Design((0,), 40, 0.95, p=0.25),
}


def power(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Rejections of no effect, when there is a constant one."""
    table = design.draw(rng)
    outcome = design.control_outcome(table, rng) + design.effect * table["arm"].to_numpy()
    trial, seed = design.trial(table, outcome), int(rng.integers(2**31))
    test = partial(ploop.randomization_test, trial, random_state=seed, **design.options)
    p_values = {
        "t test": ploop.estimate(trial, random_state=seed, **design.options).p_value,
        "one fit": test(refit=False).p_value,
    }
    if design.learner == "linear" and len(design.arms) <= 4:  # others are too slow to refit
        p_values["one fit, few draws"] = test(refit=False, n_resamples=FEW_DRAWS).p_value
        p_values["refit, few draws"] = test(refit=True, n_resamples=FEW_DRAWS).p_value
    return {name: p <= ALPHA for name, p in p_values.items()}


def level(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Rejections when effects vary with a covariate, with size and at random, and average zero."""
    table = design.draw(rng)
    effect = table["z0"] + np.log(table["size"]) + rng.normal(size=len(table))
    effect -= np.average(effect, weights=table["size"])
    trial = design.trial(table, design.control_outcome(table, rng) + effect * table["arm"])
    chosen: dict[str, Any] = design.options | {"random_state": int(rng.integers(2**31))}
    test = ploop.randomization_test(trial, refit=False, n_resamples=399, **chosen)
    return {"one fit": test.p_value <= ALPHA}


@dataclass(frozen=True)
class Family:
    """Six outcomes, of which the first `affected` have an effect."""

    design: str
    correlation: float
    affected: int
    missing: float = 0.0

    @property
    def name(self) -> str:
        losses = f", {self.missing:.0%} missing" if self.missing else ""
        return f"{self.design}{losses}"


def holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted[np.argsort(order)]


def family(case: Family, rng: np.random.Generator) -> dict[str, float]:
    """Whether any true hypothesis is rejected, and the share of the false ones that are."""
    design = DESIGNS[case.design]
    table = design.draw(rng)
    noise = rng.normal(size=(7, len(table)))
    noise = np.sqrt(case.correlation) * noise[0] + np.sqrt(1 - case.correlation) * noise[1:]
    affected = np.arange(6) < case.affected
    outcomes = noise + (table["z0"] + table["z1"]).to_numpy()
    outcomes += 1.25 * design.effect * np.outer(affected, table["arm"])
    outcomes[rng.random(outcomes.shape) < case.missing] = np.nan
    trials = {k: design.trial(table, outcome) for k, outcome in enumerate(outcomes)}
    seed = int(rng.integers(2**31))
    rows = ploop.family(
        trials, n_resamples=999, learner="linear", method="outcomes", random_state=seed
    )

    found: dict[str, float] = {}
    adjusted = {"step-down": rows["p_adjusted"], "Holm": holm(rows["p_value"].to_numpy())}
    for name, p_values in adjusted.items():
        rejected = np.asarray(p_values) <= ALPHA
        found[f"{name}: error"] = float(rejected[~affected].any())
        if case.affected:
            found[f"{name}: power"] = rejected[affected].mean()
    return found


FAMILIES = [
    Family("22 pairs", 0.0, 3),
    Family("22 pairs", 0.8, 0),
    Family("22 pairs", 0.8, 3),
    Family("10 blocks, 1 in 4 treated", 0.8, 0, missing=0.1),
    Family("10 blocks, 1 in 4 treated", 0.8, 3, missing=0.1),
]


Study = Callable[..., dict[str, float]]


def once(study: Study, case: object, seed: int) -> dict[str, float]:
    with collected_warnings():
        return study(case, np.random.default_rng(seed))


def rates(study: Study, case: object, count: float, n_jobs: int) -> pd.DataFrame:
    """The mean of each thing that a study measures over fresh trials, with its standard error."""
    work, seeds = partial(once, study, case), range(round(count))
    runs = pd.DataFrame(spread(work, seeds, n_jobs=n_jobs, progress=None, label="trials"))
    table = pd.DataFrame({"rate": runs.mean(), "rate_mc": runs.sem(), "trials": len(runs)})
    return table.rename_axis("measure").reset_index()


def in_each_design(study: Study, count: float, n_jobs: int) -> pd.DataFrame:
    return pd.concat(
        rates(study, design, count * design.effort, n_jobs).assign(design=name)
        for name, design in DESIGNS.items()
    )


def in_each_family(count: float, n_jobs: int) -> pd.DataFrame:
    return pd.concat(
        rates(family, case, count, n_jobs).assign(
            design=case.name, correlation=case.correlation, affected=case.affected
        )
        for case in FAMILIES
    )


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least processor time in so many runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def cost() -> pd.DataFrame:
    """The default learner's test and interval, in multiples of its estimate."""
    designs = {name: design for name, design in DESIGNS.items() if design.learner == "linear"}
    designs |= {"200 pairs": Design((1, 0), 200, 0.2)}
    designs |= {"complete, 1,000 units": Design((1, 0) * 500, 1, 0.1)}
    rows, rng = [], np.random.default_rng(0)
    for name, design in designs.items():
        table = design.draw(rng)
        trial = design.trial(table, design.control_outcome(table, rng))
        estimate = seconds(partial(ploop.estimate, trial), 3)
        test = seconds(partial(ploop.randomization_test, trial), 2)
        interval = seconds(ploop.randomization_test(trial).conf_int, 1)  # it is kept, so only once
        rows.append((name, estimate, test / estimate, interval / estimate, hardware()))
    return pd.DataFrame(rows, columns=["design", "seconds", "test", "interval", "hardware"])


def main() -> None:
    given = options(__doc__)
    studies: dict[str, Callable[[], pd.DataFrame]] = {
        "power": partial(in_each_design, power, 300 * given.effort, given.n_jobs),
        "level": partial(in_each_design, level, 1000 * given.effort, given.n_jobs),
        "family": partial(in_each_family, 500 * given.effort, given.n_jobs),
        "cost": cost,
    }
    for name, study in studies.items():
        table = study().round(4)
        table.to_csv(given.output / f"exact_{name}.csv", index=False)
        print(table.to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
