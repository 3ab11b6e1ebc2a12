"""Coverage of the intervals for subgroups and ratios, and the size of the test of equal effects.

Every draw is a new synthetic population and one assignment of it. The truth is that population's
own: its subgroups' average effects, and the ratios of its means and of its effects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.runs import options
from ploop._errors import collected_warnings
from ploop._parallel import spread

Record = tuple[str, str, float]  # the question, what is measured, and whether it happened


@dataclass(frozen=True)
class Design:
    """So many sets with so many units each, half of them treated."""

    n_sets: int
    members: int = 2
    clustered: bool = False
    unpaired: bool = False

    def people(self, rng: np.random.Generator) -> pd.DataFrame:
        """A row per person, with covariates, subgroups, the assignment and an untreated outcome."""
        n_units = self.n_sets * self.members
        size = np.ceil(25 * rng.lognormal(0, 0.5, n_units)) if self.clustered else np.ones(n_units)
        unit = np.repeat(np.arange(n_units), size.astype(int))
        group = unit // self.members

        def varying() -> Any:
            between = 0.7 * rng.normal(size=self.n_sets)[group]
            of_cluster = 0.4 * self.clustered * rng.normal(size=n_units)[unit]
            return between + of_cluster + rng.normal(size=len(unit))

        arms = np.tile(np.arange(self.members) % 2, (self.n_sets, 1))
        arm = rng.integers(2, size=n_units) if self.unpaired else rng.permuted(arms, axis=1).ravel()
        chance_of_girl = rng.beta(2, 2, n_units)[unit]
        table = pd.DataFrame({"set": group, "unit": unit, "arm": arm[unit], "z": varying()})
        table["sex"] = np.where(rng.random(len(unit)) < chance_of_girl, "girl", "boy")
        # Regions hold whole sets, if there are enough to go round, and otherwise whole units.
        table["region"] = ((group if self.n_sets >= 20 else unit) % 4).astype(str)
        table["region"] = "region " + table["region"]
        table["untreated"] = 1.5 * table.z + np.abs(table.z) + (table.sex == "girl") + varying()
        return table

    def trial(self, table: pd.DataFrame, outcome: Any, by: str = "sex") -> ploop.Experiment:
        """The trial that shows this outcome."""
        table = table.assign(y=outcome)
        roles: dict[str, Any] = {"outcome": "y", "treatment": "arm", "covariates": ["z", by]}
        roles["summary_rows"] = "keep"  # there are none, and looking for them takes time
        if self.unpaired:
            return ploop.Experiment.unpaired(table, **roles)
        roles["pair" if self.members == 2 else "block"] = "set"
        return ploop.Experiment.from_long(
            table, cluster="unit" if self.clustered else None, **roles
        )


DESIGNS = {
    "20 pairs": Design(20),
    "60 pairs": Design(60),
    "20 pairs of clusters": Design(20, clustered=True),
    "3 strata of 20": Design(3, members=20),
    "60 unpaired": Design(30, unpaired=True),
}
RUNS = {  # each learner's draws and designs
    "auto": (40, ("20 pairs", "20 pairs of clusters", "3 strata of 20")),
    "linear": (400, ("20 pairs", "60 pairs", "60 unpaired")),
}


def ask_of_subgroups(design: Design, table: pd.DataFrame, learner: str) -> Iterator[Record]:
    """Each subgroup's interval and the test, with equal effects and then with unequal ones."""
    for by, favoured in (("sex", "girl"), ("region", "region 0")):
        for gap in (0, 2):
            effect = 1.0 + gap * (table[by] == favoured)
            trial = design.trial(table, table.untreated + effect * table.arm, by)
            result = ploop.subgroups(trial, by=by, learner=learner)
            found, truth = result.table.dropna(), effect.groupby(table[by]).mean()
            covered = truth[found.index].between(found.conf_low, found.conf_high)
            question = f"subgroups by {by}"
            if len(found):
                yield question, f"coverage, {'un' * bool(gap)}equal effects", covered.mean()
            if not np.isnan(result.p_value):
                yield question, "power" if gap else "size", result.p_value < 0.05


def ask_of_ratios(
    design: Design, table: pd.DataFrame, learner: str, rng: np.random.Generator
) -> Iterator[Record]:
    """A ratio of skewed means, and ratios of effects with strong and weak take-up."""

    def judged(question: str, ratio: ploop.Ratio, truth: float) -> Iterator[Record]:
        low, high = ratio.conf_int()
        yield question, "coverage", low <= truth <= high
        yield question, "unbounded", not ratio.bounded

    skewed = np.exp(table.untreated / 4)
    trial = design.trial(table, np.where(table.arm, 1.3 * skewed, skewed))
    yield from judged("relative lift", ploop.ratio_of_means(trial, learner=learner), 1.3)

    # Those who would do well anyway are keener, so comparing takers with the rest would mislead.
    keenness = (table.untreated + rng.normal(0, 3, len(table))).rank(pct=True)
    for question, share in (("70% take-up", 0.7), ("20% take-up", 0.2)):
        took = 1.0 * (keenness > 1 - share) * table.arm
        if took.any():
            trial, per = design.trial(table, table.untreated + 2 * took), design.trial(table, took)
            yield from judged(question, ploop.ratio_of_effects(trial, per=per, learner=learner), 2)


def one_draw(name: str, learner: str, number: int) -> list[Record]:
    """Every question, asked of one trial."""
    design = DESIGNS[name]
    rng = np.random.default_rng([list(DESIGNS).index(name), number])
    table = design.people(rng)
    with collected_warnings():
        return [
            *ask_of_subgroups(design, table, learner),
            *ask_of_ratios(design, table, learner, rng),
        ]


def study(name: str, learner: str, n_draws: int, n_jobs: int) -> pd.DataFrame:
    """The rate of each event, with its Monte Carlo standard error."""
    work = partial(one_draw, name, learner)
    draws = spread(work, range(n_draws), n_jobs=n_jobs, progress=None, label=name)
    records = [record for draw in draws for record in draw]
    table = pd.DataFrame(records, columns=["question", "measure", "value"]).astype({"value": float})
    grouped = table.assign(design=name, learner=learner).groupby(
        ["design", "learner", "question", "measure"], sort=False
    )
    return grouped["value"].agg(rate="mean", std_error="sem", draws="size").reset_index()


def main() -> None:
    given = options(__doc__)
    tables = [
        study(name, learner, round(given.effort * draws), given.n_jobs)
        for learner, (draws, names) in RUNS.items()
        for name in names
    ]
    pd.concat(tables).round(4).to_csv(given.output / "questions_study.csv", index=False)


if __name__ == "__main__":
    main()
