"""Lost outcomes: when keeping the survivors beats dropping them, and whether the bounds hold.

Every draw is a new synthetic population, a new assignment and new losses.
"""

import zlib
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import ploop
from benchmarks.runs import options, ratio
from ploop._errors import collected_warnings
from ploop._parallel import spread


class Setting(NamedTuple):
    """A design, and what its outcomes and losses are like."""

    n_sets: int = 40
    arms: tuple[int, ...] = (1, 0)
    shared: float = 0.125  # the variance that a set shares, over a unit's own, given the covariate
    lost: float = 0.25  # the share of units lost
    varying: float = 0.0  # the slope of the effect on the covariate
    selective: bool = False  # whether those with low outcomes are lost more, in either arm
    threshold: float | None = None  # above which a 0/1 outcome is 1
    clustered: bool = False


def population(setting: Setting, rng: np.random.Generator) -> pd.DataFrame:
    """Sets matched on a covariate, with an assignment, both outcomes, and who would be `seen`."""
    arm = rng.permuted(np.tile(setting.arms, (setting.n_sets, 1)), axis=1).ravel()
    group, n_units = np.arange(len(arm)) // len(setting.arms), len(arm)
    z = rng.normal(size=setting.n_sets)[group] + 0.3 * rng.normal(size=n_units)
    noise = rng.normal(size=n_units) + rng.normal(0, setting.shared**0.5, setting.n_sets)[group]
    link = 0.6 * setting.selective  # the correlation of being seen with the outcome's noise
    luck = link * noise / np.sqrt(1 + setting.shared) + rng.normal(0, (1 - link**2) ** 0.5, n_units)

    unit = np.repeat(np.arange(n_units), rng.integers(4, 25, n_units) if setting.clustered else 1)
    control = (z + noise)[unit] + setting.clustered * rng.normal(0, 2, len(unit))
    treated = control + 1 + setting.varying * z[unit]
    if (threshold := setting.threshold) is not None:
        treated, control = (treated > threshold).astype(float), (control > threshold).astype(float)
    seen = luck[unit] > special.ndtri(setting.lost)
    if setting.clustered:
        seen &= rng.random(len(unit)) > 0.15
    design = {"set": group[unit], "unit": unit, "arm": arm[unit], "z": z[unit]}
    return pd.DataFrame(design | {"treated": treated, "control": control, "seen": seen})


def trial_of(setting: Setting, table: pd.DataFrame, seen: pd.Series) -> ploop.Experiment:
    """The trial in which the people flagged as `seen` have their outcomes."""
    outcome = table["treated"].where(table["arm"] == 1, table["control"]).where(seen)
    design: dict[str, Any] = {"pair" if len(setting.arms) == 2 else "block": "set"}
    return ploop.Experiment.from_long(
        table.assign(y=outcome),
        outcome="y",
        treatment="arm",
        covariates="z",
        cluster="unit" if setting.clustered else None,
        treated=1,
        control=0,
        missing="keep",
        summary_rows="keep",
        **design,
    )


def holds(ends: Any, truth: float) -> bool:
    return bool(ends[0] <= truth <= ends[1])


def keep_or_drop(setting: Setting, learner: str, rng: np.random.Generator) -> dict[str, float]:
    """Both estimates against the effect on the observed, if treatment does not affect loss."""
    table = population(setting, rng)
    truth = (table["treated"] - table["control"])[table["seen"]].mean()
    trial, row = trial_of(setting, table, table["seen"]), {}
    for rule in ("keep", "drop"):
        result = ploop.estimate(trial._with_missing(rule), learner=learner)
        row[f"{rule}_square"] = (result.estimate - truth) ** 2
        row[f"{rule}_std_error"] = result.std_error
        row[f"{rule}_covered"] = holds(result.conf_int(), truth)
    return row


def summarize_rules(draws: pd.DataFrame) -> dict[str, float]:
    """Keeping over dropping, in true error and in reported standard error, and the coverages."""
    squares, squares_mc = ratio(draws["keep_square"], draws["drop_square"])
    reported, reported_mc = ratio(draws["keep_std_error"], draws["drop_std_error"])
    return {
        "error": squares**0.5,
        "error_mc": squares_mc / (2 * squares**0.5),
        "std_error": reported,
        "std_error_mc": reported_mc,
    } | summarize_means(draws[["keep_covered", "drop_covered"]])


def bounds(setting: Setting, driven_out: float, rng: np.random.Generator) -> dict[str, float]:
    """`attrition` if treatment also drives out this share of people: those who would do worst."""
    table = population(setting, rng)
    prospects = table["treated"] + rng.normal(0, 0.3, len(table))
    always = table["seen"] & (prospects >= prospects.quantile(driven_out))
    trial = trial_of(setting, table, always.where(table["arm"] == 1, table["seen"]))
    effect = table["treated"] - table["control"]
    result, truth = ploop.attrition(trial, learner="linear"), effect[always].mean()
    intervals = result.table[["conf_low", "conf_high"]].to_numpy()
    difference, std_error = result._difference
    worst = result.worst_case_interval
    return {
        "unequal_loss": result.p_value <= 0.05,
        "estimates_differ": abs(difference) > 1.96 * std_error,
        "drop_covered": holds(intervals[0], truth),
        "keep_covered": holds(intervals[1], truth),
        "trimming_bounds": holds(result.trimming_bounds, truth),
        "trimming_interval": holds(result.trimming_interval, truth),
        "worst_case_interval": np.nan if worst is None else holds(worst, effect.mean()),
    }


def summarize_means(draws: pd.DataFrame) -> dict[str, float]:
    means, errors = draws.astype(float).mean(), draws.astype(float).sem().add_suffix("_mc")
    return dict(pd.concat([means, errors]))


Draw = Callable[[np.random.Generator], dict[str, float]]


def _one_draw(draw: Draw, stream: int, number: int) -> dict[str, float]:
    with collected_warnings():
        return draw(np.random.default_rng([stream, number]))


def run(name: str, draw: Draw, n_draws: int, given: Namespace) -> pd.DataFrame:
    """A row for each draw, from a random stream that belongs to the name."""
    work, numbers = partial(_one_draw, draw, zlib.crc32(name.encode())), int(given.effort * n_draws)
    return pd.DataFrame(
        spread(work, range(numbers), n_jobs=given.n_jobs, progress=None, label=name)
    )


def compare_rules(
    settings: dict[str, Setting], learner: str, n_draws: int, given: Namespace
) -> pd.DataFrame:
    rows = []
    for name, setting in settings.items():
        draws = run(name, partial(keep_or_drop, setting, learner), n_draws, given)
        about = {"setting": name, "shared": setting.shared, "lost": setting.lost}
        rows.append(about | {"draws": len(draws)} | summarize_rules(draws))
    return pd.DataFrame(rows)


def formula_study(given: Namespace) -> pd.DataFrame:
    """The linear learner on 40 pairs, from strangers to twins."""
    settings = {f"shared {v:g}": Setting(shared=v) for v in (0.125, 1, 2.5, 4)}
    return compare_rules(settings, "linear", 300, given)


def default_study(given: Namespace) -> pd.DataFrame:
    """The default learner in each design."""
    realistic = Setting(n_sets=15, varying=0.5, selective=True)
    settings = {
        "25 pairs of strangers": Setting(n_sets=25),
        "25 pairs of twins": Setting(n_sets=25, shared=4),
        "15 pairs": realistic,
        "25 pairs, 0/1 outcome": realistic._replace(n_sets=25, threshold=0.5),
        "15 triples": realistic._replace(arms=(1, 0, 0)),
        "15 pairs of clusters": realistic._replace(clustered=True),
    }
    return compare_rules(settings, "auto", 400, given)


def bounds_study(given: Namespace) -> pd.DataFrame:
    """Each setting with the share of people that treatment drives out."""
    few_lost = Setting(n_sets=100, lost=0.1)
    settings = {
        "100 pairs, loss unrelated to treatment": (few_lost, 0.0),
        "the same, rare 0/1 outcome": (few_lost._replace(threshold=3.2), 0.0),
        "100 pairs": (few_lost, 0.25),
        "100 pairs, 0/1 outcome": (few_lost._replace(threshold=0.5), 0.25),
        "30 pairs of clusters": (few_lost._replace(n_sets=30, lost=0.03, clustered=True), 0.25),
    }
    rows = []
    for name, (setting, driven_out) in settings.items():
        draws = run(name, partial(bounds, setting, driven_out), 200, given)
        rows.append({"setting": name, "draws": len(draws)} | summarize_means(draws))
    return pd.DataFrame(rows)


STUDIES = {"formula": formula_study, "default": default_study, "bounds": bounds_study}


def store(name: str, given: Namespace) -> None:
    STUDIES[name](given).round(4).to_csv(given.output / f"attrition_{name}.csv", index=False)


if __name__ == "__main__":
    arguments = options(__doc__)
    for study in STUDIES:
        store(study, arguments)
