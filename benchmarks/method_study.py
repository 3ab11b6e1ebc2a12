"""What the chapters on the method cannot show by enumeration: how things change with more pairs.

The part "covariances" measures the covariances' share of the variance, and what adding them does.
The part "schools" repeats the running example on more pairs and many synthetic populations.
Every draw of those two is a new population with a new assignment.
The part "patterns" counts how often the paper's Table 2, on synthetic schools, has each winner.
"""

import argparse
import os
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import ploop
from benchmarks.runs import RESULTS, ratio
from ploop._arrays import Floats
from ploop._parallel import spread
from ploop.simulation import Population

COVARIATES = {"pretest": ["pretest"], "pretest and type": ["pretest", "school_type"]}
PATTERNS = ("Regression 1 beats every P-LOOP row", "the paper's pattern", "neither")


class NearestNeighbour:
    """An unstable learner: it copies the closest pair, however many pairs there are."""

    def leave_out(self, task: ploop.Task) -> tuple[Floats, Floats]:
        distance = np.abs(task.queries[:, -1, None] - task.features[:, -1])  # in the difference
        distance[task.query_group[:, None] == task.group] = np.inf
        closest, runner_up = np.argpartition(distance, 1, axis=1)[:, :2].T
        once, fallback = task.target[closest], task.target[runner_up]
        closest_is_out = np.arange(task.n_groups)[:, None] == task.group[closest[task.watched]]
        return once, np.where(closest_is_out, fallback[task.watched], once[task.watched])


# For each case: how fast the effect grows with the squared covariate difference, and the learner.
CASES: dict[str, tuple[float, str | NearestNeighbour]] = {
    "constant effect": (0.0, "linear"),
    "varying effect": (1.0, "linear"),
    "nearest neighbour": (0.0, NearestNeighbour()),
}


def mean_with_error(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_mc": values.sem()}


def ratio_with_error(name: str, above: pd.Series, below: pd.Series) -> dict[str, float]:
    """The ratio of two means over the same draws, and its error by the delta method."""
    value, error = ratio(above, below)
    return {name: value, f"{name}_mc": error}


def covariance_draw(case: str, n_pairs: int, rng: np.random.Generator) -> dict[str, float]:
    growth, learner = CASES[case]
    pair, member = np.divmod(np.arange(2 * n_pairs), 2)
    z = rng.normal(size=2 * n_pairs)
    effect = growth * (z[0::2] - z[1::2]) ** 2
    treated = rng.integers(2, size=n_pairs)[pair] == member
    outcome = z + (treated - 0.5) * effect[pair] + rng.normal(0, 0.5, 2 * n_pairs)
    trial = ploop.Experiment.from_arrays(outcome, treated, pair, z)

    result = ploop.estimate(trial, learner=learner, method="differences")
    return {
        "error": result.estimate - effect.mean(),
        "own": ((result.pairs["effect"] - effect) ** 2).sum() / n_pairs**2,
        "term": ploop.covariance_terms(trial, learner=learner, method="differences").total,
        "variance": result.variance,
    }


def covariance_row(effort: int, cell: tuple[str, int]) -> dict[str, object]:
    case, n_pairs = cell
    rng = np.random.default_rng(n_pairs)
    n_draws = effort // min(n_pairs, 125)  # small trials are the noisy ones
    draws = pd.DataFrame([covariance_draw(case, n_pairs, rng) for _ in range(n_draws)])

    true = draws.own + draws.term  # unbiased for the variance, and steadier than the squared error
    added = draws.variance + draws.term
    added = added.where(added > 0, draws.variance)  # as covariance=True does
    figures = ratio_with_error("share", draws.term, true)
    quantile = stats.t.ppf(0.975, n_pairs - 1)
    for name, variance in (("without", draws.variance), ("with", added)):
        covered = draws.error.abs() <= quantile * np.sqrt(variance)
        figures |= ratio_with_error(f"reported_{name}", variance, true)
        figures |= mean_with_error(f"coverage_{name}", covered.astype(float))
    return {"case": case, "pairs": n_pairs, "draws": n_draws, **figures}


def schools_draw(tilt: float, n_pairs: int, seed: int) -> dict[str, float]:
    """`tilt` times the pair's mean pretest is added to the outcomes of both its schools."""
    schools = ploop.datasets.schools(n_pairs, potential_outcomes=True, random_state=seed)
    effect = (schools.if_treated - schools.if_control).mean()
    pair_mean = schools.groupby("pair").pretest.transform("mean")
    outcome = schools.pass_rate + tilt * (pair_mean - pair_mean.mean())
    trial = ploop.Experiment.from_arrays(outcome, schools.treated, schools.pair, schools.pretest)

    linear = partial(ploop.estimate, trial, learner="linear")
    results = {name: linear(method=name) for name in ("outcomes", "differences", "interpolated")}
    results |= {"loo": linear(interpolation="loo"), "simple": ploop.simple_difference(trial)}
    errors = {name: result.estimate - effect for name, result in results.items()}
    low, high = results["outcomes"].conf_int()
    return errors | {"variance": results["outcomes"].variance, "covered": low <= effect <= high}


def schools_row(n_draws: int, cell: tuple[float, int]) -> dict[str, object]:
    tilt, n_pairs = cell
    draws = pd.DataFrame([schools_draw(tilt, n_pairs, seed) for seed in range(n_draws)])
    squared = draws**2

    figures = ratio_with_error("reported", draws.variance, squared.outcomes)
    figures |= mean_with_error("coverage", draws.covered.astype(float))
    for name in ("outcomes", "differences", "interpolated"):
        figures |= ratio_with_error(name, squared[name], squared.simple)
    figures |= ratio_with_error("pairing_costs", squared.differences, squared.outcomes)
    figures |= ratio_with_error("leak", (draws.loo - draws.interpolated) ** 2, squared.interpolated)
    return {"tilt": tilt, "pairs": n_pairs, "draws": n_draws, **figures}


def pattern(variance: pd.Series) -> str:
    """Which rows of the paper's Table 2 report the smallest variances."""
    ploop_rows, regressions = variance.filter(like="P-LOOP"), variance.filter(like="Regression")
    if variance["Regression 1"] < ploop_rows.min():
        return PATTERNS[0]
    if ploop_rows.drop("P-LOOP (differences)").max() < regressions.min():
        return PATTERNS[1]
    return PATTERNS[2]


def pattern_rows(n_draws: int, cell: tuple[str, str]) -> list[dict[str, object]]:
    redrawn, covariates = cell
    rng, found = np.random.default_rng(0), []
    for draw in range(n_draws):
        seed = draw if redrawn == "new schools" else 0
        population = Population.from_long(
            ploop.datasets.schools(potential_outcomes=True, random_state=seed),
            treated_outcome="if_treated",
            control_outcome="if_control",
            pair="pair",
            covariates=COVARIATES[covariates],
        )
        found.append(pattern(ploop.compare(population.draw(rng), learner="linear").std_error ** 2))
    row = {"redrawn": redrawn, "covariates": covariates}
    shares = {name: mean_with_error("share", pd.Series(found).eq(name)) for name in PATTERNS}
    return [{**row, "pattern": name, "draws": n_draws, **shares[name]} for name in PATTERNS]


def write(rows: list[dict[str, object]], path: Path) -> None:
    table = pd.DataFrame(rows)
    table.to_csv(path, index=False, float_format="%.4g")
    print(table.to_string(float_format="%.3g"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--part", choices=["covariances", "schools", "patterns"], help="run this part alone")
    add("--effort", type=int, default=80_000, help="draws times pairs, for the covariances")
    add("--draws", type=int, default=1500, help="for each size of the schools")
    add("--tables", type=int, default=600, help="for each row of the patterns")
    add("--n-jobs", type=int, default=os.cpu_count(), help="workers; by default one for each core")
    add("--output", type=Path, default=RESULTS, help="the folder for the CSV files")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    run = partial(spread, n_jobs=args.n_jobs, progress=None, label="rows")

    if args.part in (None, "covariances"):
        cases = list(product(CASES, (10, 25, 60, 150, 400)))
        rows = run(partial(covariance_row, args.effort), cases)
        write(rows, args.output / "method_covariances.csv")
    if args.part in (None, "schools"):
        tilts = list(product((0.0, -2.0), (8, 16, 32, 64, 128)))
        rows = run(partial(schools_row, args.draws), tilts)
        write(rows, args.output / "method_schools.csv")
    if args.part in (None, "patterns"):
        cells = list(product(("our schools", "new schools"), COVARIATES))
        tables = run(partial(pattern_rows, args.tables), cells)
        write([row for table in tables for row in table], args.output / "method_patterns.csv")


if __name__ == "__main__":
    main()
