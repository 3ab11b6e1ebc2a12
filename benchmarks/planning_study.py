"""The two power analyses of the planning guide, with more draws than a page can wait for."""

from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.runs import RESULTS, options

N_DRAWS = 1000
REQUEST: dict[str, Any] = {
    "outcome": "latest_rate",
    "effect": 5,
    "covariates": ["earlier_rate", "pupils", "poverty"],
    "within": "school_type",
    "n_pairs": [20, 30, 40, 80],
    "learner": "linear",
}
PAIRED_ON = {"matched": ["earlier_rate", "pupils", "poverty"], "loose": ["pupils", "poverty"]}


def district() -> pd.DataFrame:
    """Last year's records of 120 synthetic schools."""
    rng, schools = np.random.default_rng(0), ploop.datasets.schools(60, potential_outcomes=True)
    return schools[["school", "school_type"]].assign(
        pupils=rng.integers(200, 1500, 120),
        poverty=rng.uniform(10, 70, 120).round(),
        earlier_rate=schools["pretest"],
        latest_rate=schools["if_control"],
    )


def stored(pairing: str) -> ploop.design.PowerAnalysis:
    """One of the analyses, as `design.power` returned it."""
    index = ["pairing", "n_pairs", "design"]
    rows = pd.read_csv(RESULTS / "planning_study.csv")
    table = rows[rows["pairing"] == pairing].set_index(index).droplevel("pairing")
    n_draws = int(table.pop("draws").iloc[0])
    return ploop.design.PowerAnalysis(
        table, REQUEST["outcome"], REQUEST["effect"], 0.05, 0.8, n_draws
    )


def main() -> None:
    given = options(__doc__)
    n_draws = round(N_DRAWS * given.effort)
    tables = {
        pairing: ploop.design.power(
            district(), **REQUEST, pair_on=names, n_draws=n_draws, n_jobs=given.n_jobs
        ).table
        for pairing, names in PAIRED_ON.items()
    }
    table = pd.concat(tables, names=["pairing"]).assign(draws=n_draws).round(4)
    table.to_csv(given.output / "planning_study.csv")
    print(table.to_string())


if __name__ == "__main__":
    main()
