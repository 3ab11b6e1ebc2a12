"""How often the checks on a table speak up about a synthetic trial with nothing wrong in it.

Run as `python -m benchmarks.false_alarms`. Warnings of missing values are true, and not counted.
"""

import argparse
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ploop import DataError, Experiment
from ploop._errors import collected_warnings

RESULTS = Path(__file__).parent / "results"
SIZES = (5, 8, 12, 20, 40, 150)  # pairs, or half the units
DESIGNS = ("pairs", "wide", "blocks", "clusters", "complete")
SCALES = {
    "test score": lambda z: np.clip(70 + 12 * z, 0, 100).round(),
    "one decimal": lambda z: (50 + 10 * z).round(1),
    "five points": lambda z: np.clip(3 + z, 1, 5).round(),
    "mean of three items": lambda z: np.clip(9 + 3 * z, 3, 15).round() / 3,
    "yes or no": lambda z: (z > 0.5) * 1.0,
    "count": lambda z: np.floor(np.exp(1 + z)),
    "income": lambda z: np.exp(7 + 1.3 * z).round(),
    "change": lambda z: (6 * z).round(),
}
CHECKS = {  # by a pattern in the warning
    "Skipped": "a row of data is skipped",
    "may have a summary": "a row may be a summary",
    "code for a missing value": "a code for missing",
    "reproduce": "covariates reproduce the outcome",
    "copy of the outcome": "a pretest equals the outcome in every row",
    "tells the treated": "a covariate gives the treatment away",
    "looks like an id": "a covariate is an id",
    "codes for two answers": "the outcome is coded 1 and 2",
    "is blank in": "the outcome is blank in one arm",
    "to be a unit|suggests|duplicated|table of counts|on other rows": "a row is not a unit",
    "": "any check",
}


def bystanders(rng: np.random.Generator, treated: np.ndarray) -> dict[str, Any]:
    """Columns that real files carry, and that could pass for ids, waves or counts."""
    n, site = len(treated), np.sort(rng.integers(3, size=len(treated)))
    return {
        "enrolled": np.datetime64("2020-01-01") + rng.integers(900, size=n).astype("m8[D]"),
        "site": site,
        "subject": 1 + np.arange(n) - np.searchsorted(site, site),  # restarts at each site
        "household_id": rng.integers(4 * n, size=n),
        "month": rng.integers(1, 13, n),
        "sessions": treated * rng.integers(11, size=n),
        "cost": rng.integers(50, 900, n) * (rng.random(n) < 0.1 + 0.8 * treated),
        "drug_level": rng.poisson(3 + 20 * treated),
        "count": rng.poisson(3, n),
    }


def random_table(rng: np.random.Generator, design: str) -> pd.DataFrame:
    """A trial with a pretest of any quality, on any scale, and sometimes missing values."""
    n_units = 2 * rng.choice(SIZES)
    unit = np.arange(n_units).repeat(4 if design == "clusters" else 1)
    n, scale = len(unit), SCALES[rng.choice(list(SCALES))]
    treated = (rng.integers(2, size=n_units // 2).repeat(2) + np.arange(n_units))[unit] % 2
    ability = 0.7 * rng.normal(size=n_units // 2)[unit // 2] + 0.7 * rng.normal(size=n)
    reliability, effect = rng.choice([0.3, 0.7, 0.9, 0.99]), rng.choice([0, 0.5])
    after = reliability * ability + np.sqrt(1 - reliability**2) * rng.normal(size=n)
    table = pd.DataFrame(
        {
            "id": np.arange(n) + 101,
            "set": unit // (4 if design == "blocks" else 2),
            "unit": unit,
            "t": treated,
            "y": scale(after + effect * treated),
            "before": scale(ability),
            "age": rng.integers(18, 80, n),
            "sex": rng.choice(["f", "m"], n),
            **bystanders(rng, treated),
        }
    )
    if n >= 40 and design != "wide" and rng.random() < 0.4:
        for name in ("id", "t", "y", "before"):
            table[name] = table[name].mask(rng.random(n) < 0.03)
    return table


def complaints(seed: int) -> list[str]:
    """The checks that one random trial sets off."""
    rng = np.random.default_rng(seed)
    design = DESIGNS[seed % len(DESIGNS)]
    table = random_table(rng, design)
    covariates = ["before", "age", "sex", "enrolled"][: rng.integers(5)]
    if rng.random() < 0.5:
        table = table.drop(columns=table.columns.difference(["set", "unit", "t", "y", *covariates]))
    roles: dict[str, Any] = {"outcome": "y", "treatment": "t", "covariates": covariates}
    with collected_warnings() as messages:
        try:
            if design == "wide":
                halves = (table[table.t == arm].drop(columns=["unit", "t"]) for arm in (1, 0))
                both = {name: (f"{name}_x", f"{name}_y") for name in covariates}
                wide = pd.merge(*halves, on="set")
                Experiment.from_wide(wide, outcome=("y_x", "y_y"), covariates=both)
            elif design == "complete":
                Experiment.complete(table.drop(columns=["set", "unit"]), **roles)
            elif design == "pairs":
                Experiment.from_long(table, pair="set", **roles)
            else:
                cluster = "unit" if design == "clusters" else None
                Experiment.from_long(table, block="set", cluster=cluster, **roles)
        except DataError as error:  # a coarse pretest can equal the outcome in every row
            if "copy of the outcome" not in str(error):
                raise
            messages.append(str(error))
    alarms = [message for message in messages if not message.startswith("Dropped")]
    return [check for words, check in CHECKS.items() if any(re.search(words, m) for m in alarms)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    parser.add_argument("--n-jobs", type=int, default=os.cpu_count())
    parser.add_argument("--output", type=Path, default=RESULTS, help="the folder for the CSV file")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.trials)
    found = Parallel(args.n_jobs)(map(delayed(complaints), seeds))
    alarms = {check: sum(check in checks for checks in found) for check in CHECKS.values()}
    table = pd.DataFrame({"check": list(alarms), "alarms": alarms.values(), "trials": args.trials})
    table.to_csv(args.output / "false_alarms.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
