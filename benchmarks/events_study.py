"""Coverage of the intervals for a risk difference and a risk ratio, from rare events to common.

Plain two-by-two tables are enumerated, so their coverage is exact. Other designs, and adjusted
analyses, are simulated on arrays. All trials are synthetic, and the truth is the risk in the
population from which their people are drawn.
"""

from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import ploop
from benchmarks.runs import options
from ploop._analysis.estimate import plan_for
from ploop._contrasts import score
from ploop._contrasts.events import MANY
from ploop._contrasts.fieller import of_means
from ploop._contrasts.inference import ScoreTest, critical_value, effect_test
from ploop._contrasts.ratio_tests import RiskRatio
from ploop._errors import collected_warnings
from ploop._fitting.analysis import Analysis, analyse
from ploop._parallel import spread
from ploop._trial.experiment import units_of

RISKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
ARMS = (
    *((n, n) for n in (10, 30, 100, 300, 1000)),
    *((50, 100), (50, 200), (10, 100), (30, 300), (100, 1000), (200, 2000)),
)


def judge_tables(seen: score.Risks, treated: float, control: float) -> dict[str, Any]:
    """For many tables at once: whether events are few, and which intervals hold these risks."""
    n_t, n_c = seen.n_treated, seen.n_control
    v_t, v_c = (p * (1 - p) / (n - 1) for p, n in ((seen.treated, n_t), (seen.control, n_c)))
    rarer_t, rarer_c = (n * np.minimum(p, 1 - p) for p, n in ((seen[0], n_t), (seen[1], n_c)))
    unexplained = (v_t + v_c) / ((1 / n_t + 1 / n_c) / 2) ** 2
    few = np.minimum(np.minimum(rarer_t, rarer_c), unexplained).round(6) < MANY
    welch = (v_t + v_c + 1e-30) ** 2 / (v_t**2 / (n_t - 1) + v_c**2 / (n_c - 1) + 1e-60)
    t_quantile, z_quantile = special.stdtrit(welch, 0.975), special.ndtri(0.975)

    judged = {"few": few}
    for measure, slope, supposed in (
        ("difference", 1.0, score.at_difference(seen, treated - control)),
        ("ratio", treated / control, score.at_ratio(seen, treated / control)),
    ):
        miss = np.abs(seen.treated - treated - slope * (seen.control - control)).round(12)
        by_t = miss <= t_quantile * np.sqrt(v_t + slope**2 * v_c)
        by_score = np.abs(score.score_statistic(seen, supposed, slope, 1.0)) <= z_quantile
        plain = miss <= z_quantile * np.sqrt(score.score_variance(supposed, slope, 1.0))
        judged[measure] = np.where(few, by_score | (miss == 0), by_t)
        judged |= {f"{measure}_by_t": by_t, f"{measure}_uncorrected": plain}
    return judged


def enumerate_tables(n_t: int, n_c: int, treated: float, control: float) -> dict[str, float]:
    """Exact coverage, over all tables but those with a total chance of a few in a million."""
    x_t, x_c = (
        np.arange(stats.binom.ppf(1e-6, n, p), stats.binom.isf(1e-6, n, p) + 1)
        for n, p in ((n_t, treated), (n_c, control))
    )
    chance = np.outer(stats.binom.pmf(x_t, n_t, treated), stats.binom.pmf(x_c, n_c, control))
    judged = judge_tables(score.Risks(x_t[:, None] / n_t, x_c / n_c, n_t, n_c), treated, control)
    setting = {"n_treated": n_t, "n_control": n_c, "treated": treated, "control": control}
    return setting | {name: float(np.sum(chance * held)) for name, held in judged.items()}


@dataclass(frozen=True)
class Design:
    """So many sets of so many treated and controls, and what makes a person's risk vary.

    A person has the event if a standard normal liability is below a threshold for their arm. The
    last three fields are the shares of its variance that are due to each cause.
    """

    n_sets: int
    treated: int
    control: int
    cluster_size: int = 0
    unpaired: bool = False
    of_set: float = 0.0
    of_cluster: float = 0.0
    of_covariate: float = 0.4

    def table(self, rng: np.random.Generator, risks: tuple[float, float]) -> dict[str, Any]:
        """A row for each randomized unit, with a covariate that matters and one that does not."""
        members = self.treated + self.control
        group = np.repeat(np.arange(self.n_sets), members)
        n_units = len(group)
        arm = np.tile(np.arange(members) < self.treated, self.n_sets).astype(int)
        if self.unpaired:
            arm = (rng.random(n_units) < self.treated / members).astype(int)
        size = np.ones(n_units)
        if self.cluster_size:
            size = np.ceil(self.cluster_size * rng.lognormal(-0.125, 0.5, n_units))
        z, useless, own = rng.normal(size=(3, n_units))
        shared = np.sqrt(self.of_set) * rng.normal(size=self.n_sets)[group]
        liability = shared + np.sqrt(self.of_cluster) * own + np.sqrt(self.of_covariate) * z
        rest = np.sqrt(1 - self.of_set - self.of_cluster - self.of_covariate)
        risk = special.ndtr((special.ndtri(np.where(arm, *risks)) - liability) / rest)
        y = rng.binomial(size.astype(int), risk) / size
        return {"y": y, "arm": arm, "set": group, "n": size, "z": z, "useless": useless}

    def trial(self, table: dict[str, Any], covariates: list[str]) -> ploop.Experiment:
        """The table as a user would describe it."""
        roles: dict[str, Any] = {"outcome": "y", "treatment": "arm", "covariates": covariates}
        roles["summary_rows"] = "keep"  # there are none, and looking for them takes time
        if self.unpaired:
            p = self.treated / (self.treated + self.control)
            return ploop.Experiment.unpaired(table, p=p, **roles)
        size = "n" if self.cluster_size else None
        return ploop.Experiment.from_long(table, block="set", size=size, **roles)


DESIGNS = {
    "30 against 300": Design(1, 30, 300),
    "100 against 100": Design(1, 100, 100),
    "200 by coin, 1 to 3": Design(1, 50, 150, unpaired=True),
    "100 pairs": Design(100, 1, 1, of_set=0.2),
    "100 pairs of twins": Design(100, 1, 1, of_set=0.85, of_covariate=0.05),
    "40 blocks, 1 to 4": Design(40, 1, 4, of_set=0.1),
    "4 strata, 8 to 80": Design(4, 8, 80),
    "15 pairs of clusters": Design(15, 1, 1, 40, of_set=0.03, of_cluster=0.04, of_covariate=0.04),
    "8 clusters against 32": Design(1, 8, 32, 40, of_cluster=0.04, of_covariate=0.04),
}
PAIRS_OF_RISKS = (
    *((risk, risk) for risk in (0.01, 0.05, 0.2, 0.5)),
    *((0.01, 0.05), (0.1, 0.02), (0.1, 0.3)),
)
LEARNERS = ("none", "linear", "auto")
DRAWS = {  # for each pair of risks, by learner: fewer where a fit is slow, and none if enumerated
    "30 against 300": (0, 40, 12),
    "100 against 100": (0, 30, 0),
    "200 by coin, 1 to 3": (0, 200, 0),
    "100 pairs": (1000, 200, 5),
    "100 pairs of twins": (1000, 200, 0),
    "40 blocks, 1 to 4": (1000, 30, 0),
    "4 strata, 8 to 80": (1000, 20, 0),
    "15 pairs of clusters": (1000, 100, 120),
    "8 clusters against 32": (300, 30, 30),
}
SETTINGS = [
    (learner, name, risks)
    for learner, name, risks in product(LEARNERS, DESIGNS, PAIRS_OF_RISKS)
    if DRAWS[name][LEARNERS.index(learner)]
]


def judge(analysis: Analysis, treated: float, control: float) -> dict[str, bool]:
    """Whether events are few, and which intervals hold these risks."""
    test, fieller, ratio = effect_test(analysis), of_means(analysis, "auto"), treated / control
    t_quantile = critical_value(0.95, analysis.df)
    miss = abs(analysis.estimate - (treated - control))
    difference_by_t = miss <= t_quantile * np.sqrt(analysis.variance)
    miss = abs(fieller.numerator - ratio * fieller.denominator)
    ratio_by_t = miss <= t_quantile * np.linalg.norm(fieller.scores_at(ratio))
    judged = {"few": False, "difference": difference_by_t, "ratio": ratio_by_t}
    if isinstance(test, ScoreTest):
        critical = critical_value(0.95, test.df)
        judged = {
            "few": True,
            "difference": abs(test.statistic_at(treated - control)) <= critical,
            "ratio": abs(RiskRatio(test, fieller).statistic_at(ratio)) <= critical,
        }
    return judged | {"difference_by_t": difference_by_t, "ratio_by_t": ratio_by_t}


@cache
def example_of(design: Design, adjusted: bool) -> ploop.Experiment:
    """One trial of the design, built in full. The simulated ones take over its layout."""
    table = design.table(np.random.default_rng(0), (0.5, 0.5))
    return design.trial(table, ["z", "useless"] if adjusted else [])


def simulate(effort: float, setting: tuple[str, str, tuple[float, float]]) -> dict[str, Any]:
    """Coverage in one setting."""
    learner, name, risks = setting
    design, adjusted = DESIGNS[name], learner != "none"
    rng = np.random.default_rng([list(DESIGNS).index(name), PAIRS_OF_RISKS.index(risks)])
    judged = []
    with collected_warnings():
        trial = example_of(design, adjusted)
        folds = 10 if learner == "linear" and design.control > 40 and not design.unpaired else None
        plan = plan_for(trial, {"learner": learner if adjusted else "linear", "folds": folds})
        for _ in range(max(2, round(effort * DRAWS[name][LEARNERS.index(learner)]))):
            table = design.table(rng, risks)
            row = np.arange(len(table["y"]))
            units = replace(
                units_of(trial),
                outcome=table["y"],
                arm=table["arm"],
                covariates=np.column_stack([table["z"], table["useless"]])[:, : 2 * adjusted],
                group=row if design.unpaired else table["set"],
                size=table["n"],
                row=row,
            )
            judged.append(judge(analyse(units.sorted(), replace(plan, levels=True)), *risks))
    about = {"learner": learner, "design": name, "treated": risks[0], "control": risks[1]}
    return about | {"draws": len(judged)} | pd.DataFrame(judged).mean().to_dict()


SPLIT = ("200 by coin, 1 to 3", "100 pairs", "15 pairs of clusters")
SPLIT_DRAWS = 100


def simulate_subgroups(effort: float, name: str) -> dict[str, Any]:
    """With no effect and risks from 2% to 20%: two subgroups' coverage, and the test's size."""
    design, rng = DESIGNS[name], np.random.default_rng(list(DESIGNS).index(name))
    judged = []
    for risk in np.geomspace(0.02, 0.2, max(2, round(effort * SPLIT_DRAWS))):
        table = design.table(rng, (risk, risk))
        with collected_warnings():
            trial = design.trial(table | {"high": table["z"] > 0}, ["high"])
            result = ploop.subgroups(trial, by="high", learner="linear", method="outcomes")
        found = result.table.dropna(subset="conf_low")
        covered = ((found.conf_low <= 0) & (found.conf_high >= 0)).mean()
        judged.append({"coverage": covered, "size": float(result.p_value < 0.05)})
    return {"design": name, "draws": len(judged)} | pd.DataFrame(judged).mean().to_dict()


def main() -> None:
    given = options(__doc__)
    exact = [enumerate_tables(*arms, *risks) for arms in ARMS for risks in product(RISKS, RISKS)]
    pd.DataFrame(exact).round(4).to_csv(given.output / "events_tables.csv", index=False)
    work = partial(simulate, given.effort)
    rows = spread(work, SETTINGS, n_jobs=given.n_jobs, progress=None, label="settings")
    pd.DataFrame(rows).round(4).to_csv(given.output / "events_study.csv", index=False)
    rows = [simulate_subgroups(given.effort, name) for name in SPLIT]
    pd.DataFrame(rows).round(4).to_csv(given.output / "events_subgroups.csv", index=False)


if __name__ == "__main__":
    main()
