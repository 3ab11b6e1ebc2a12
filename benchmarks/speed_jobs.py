"""The synthetic trials and the jobs that `benchmarks.speed` times, one job to a process.

This file also runs against earlier releases, so it uses nothing private.
"""

import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import ploop

Array = NDArray[np.float64]
Work = Callable[[], Any]


class Case(NamedTuple):
    """One row of the benchmark."""

    job: str
    design: str
    rows: int  # people, so twice the number of pairs
    covariates: int = 10
    outcome: str = "kinked"
    least_runs: int = 1

    @property
    def name(self) -> str:
        return "/".join(map(str, self[:-1]))


def outcomes(kind: str, z: Array, treated: Array, rng: np.random.Generator) -> Array:
    noise = rng.normal(size=len(z))
    if kind == "kinked":
        return z[:, 0] + 2 * np.abs(z[:, 1]) + treated + noise
    if kind == "linear":
        return 2 * z.sum(axis=1) / np.sqrt(z.shape[1]) + treated + noise
    if kind == "interacting":  # little noise and a long tail, where the trees matter most
        return 2 * z[:, 0] * z[:, 1] + np.exp(z[:, 2]) + treated + noise / 2
    return (z[:, 0] + 2 * np.abs(z[:, 1]) + treated + noise > 2).astype(float)  # "binary"


def assignment(design: str, n_rows: int, rng: np.random.Generator) -> dict[str, Any]:
    """The treatment column, and those that describe the design."""
    row = np.arange(n_rows)
    if design == "unpaired":
        return {"treated": rng.integers(2, size=n_rows)}
    if design in ("pairs", "clusters"):
        unit = row // (20 if design == "clusters" else 1)
        treated = rng.integers(2, size=unit[-1] // 2 + 1)[unit // 2] == unit % 2
        clusters = {"cluster": unit} if design == "clusters" else {}
        return {"treated": treated.astype(int), "pair": unit // 2, **clusters}
    size = {"blocks": 4, "strata": n_rows // 5, "complete": n_rows}[design]
    treated = rng.permuted(row.reshape(-1, size) % 2, axis=1).ravel()
    return {"treated": treated, "block": row // size}


def synthetic(case: Case) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    z = rng.normal(size=(case.rows, case.covariates))
    design = assignment(case.design, case.rows, rng)
    y = outcomes(case.outcome, z, design["treated"], rng)
    return pd.DataFrame(z, copy=False).add_prefix("z").assign(y=y, **design)


def experiment(table: pd.DataFrame) -> ploop.Experiment:
    covariates = [name for name in table if name.startswith("z")]
    design = {name: name for name in ("pair", "block", "cluster") if name in table}
    build: Any = ploop.Experiment.from_long if design else ploop.Experiment.unpaired
    return build(table, outcome="y", treatment="treated", covariates=covariates, **design)


def from_table(table: pd.DataFrame, **options: Any) -> Work:
    return lambda: ploop.estimate(experiment(table), **options)


def on_trial(table: pd.DataFrame, analysis: str = "estimate", **options: Any) -> Work:
    return partial(getattr(ploop, analysis), experiment(table), **options)


def interval(table: pd.DataFrame, **options: Any) -> Work:
    trial = experiment(table)
    return lambda: ploop.randomization_test(trial, **options).conf_int()


def regressions(table: pd.DataFrame) -> list[tuple[Array, Array]]:
    """Features and targets of the treated, control and differences models of a paired trial."""
    arms = [table[table.treated == arm] for arm in (1, 0)]
    (zt, yt), (zc, yc) = ((arm.filter(like="z").to_numpy(), arm.y.to_numpy()) for arm in arms)
    return [(zt, yt), (zc, yc), (np.hstack([(zt + zc) / 2, zt - zc]), yt - yc)]


def paired_variance(table: pd.DataFrame, residual: Array) -> SimpleNamespace:
    """The variance of the mean difference between the residuals of each pair."""
    differences = (residual * (2 * table.treated.to_numpy() - 1)).reshape(-1, 2).sum(axis=1)
    return SimpleNamespace(variance=differences.var(ddof=1) / len(differences))


def sklearn_boosting(table: pd.DataFrame) -> Work:
    """A five-fold cross-fit of the outcome on the covariates, with whole pairs in each fold."""
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.model_selection import PredefinedSplit, cross_val_predict

    x, y = table.filter(like="z").to_numpy(), table.y.to_numpy()
    model, folds = HistGradientBoostingRegressor(random_state=0), PredefinedSplit(table.pair % 5)
    return lambda: paired_variance(table, y - cross_val_predict(model, x, y, cv=folds))


def least_squares(table: pd.DataFrame) -> Work:
    """The regression of the pairs' differences on their covariates' differences."""
    return partial(ploop.regression, experiment(table))


def sklearn_forests(table: pd.DataFrame) -> Work:
    """An out-of-bag forest for each of the three models, with the settings of "forest"."""
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(
        ploop.Forest().n_trees, max_features=1 / 3, min_samples_split=6, oob_score=True
    )
    models = regressions(table)
    return lambda: [forest.fit(x, y).oob_prediction_ for x, y in models]


def sklearn_refits(table: pd.DataFrame) -> Work:
    """Leave-one-out fits only: the baseline is spared the nested weights."""
    from sklearn.linear_model import LinearRegression

    models = regressions(table)
    return lambda: [
        LinearRegression().fit(np.delete(x, i, axis=0), np.delete(y, i)).predict(x[i : i + 1])
        for x, y in models
        for i in range(len(y))
    ]


def lstsq(table: pd.DataFrame) -> Work:
    """One fit of the differences model, on arrays that are ready."""
    x, y = regressions(table)[2]
    return partial(np.linalg.lstsq, np.column_stack([np.ones(len(y)), x]), y)


OURS: dict[str, Callable[[pd.DataFrame], Work]] = {
    "auto": from_table,
    "linear": partial(from_table, learner="linear"),
    "auto estimate": on_trial,
    "auto test": partial(on_trial, analysis="randomization_test"),
    "auto interval": interval,
    "linear estimate": partial(on_trial, learner="linear"),
    "linear test": partial(on_trial, analysis="randomization_test", learner="linear"),
    "linear interval": partial(interval, learner="linear"),
    "forest estimate": partial(on_trial, learner="forest"),
    "forest on two threads": partial(on_trial, learner="forest", n_jobs=2),
}
BASELINES: dict[str, Callable[[pd.DataFrame], Work]] = {
    "sklearn boosting": sklearn_boosting,
    "least squares": least_squares,
    "sklearn forests": sklearn_forests,
    "sklearn refits": sklearn_refits,
    "lstsq": lstsq,
}


def warm_up() -> None:
    """Import what the jobs will need and load the compiled kernel, off the clock."""
    import sklearn.ensemble  # noqa: F401

    for learner in ("auto", "linear", "forest"):
        from_table(synthetic(Case("auto", "pairs", 40, 3)), learner=learner)()


def measure(case: Case) -> dict[str, float]:
    """Run the job until it has taken a second in all, or five times."""
    work = (OURS | BASELINES)[case.job](synthetic(case))
    seconds: list[float] = []
    elapsed = []
    while len(seconds) < case.least_runs or (sum(seconds) < 1 and len(seconds) < 5):
        processor, clock = time.process_time(), time.perf_counter()
        variance = getattr(work(), "variance", np.nan)
        seconds.append(time.process_time() - processor)
        elapsed.append(time.perf_counter() - clock)

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": median(seconds),
        "fastest": min(seconds),
        "slowest": max(seconds),
        "elapsed": median(elapsed),
        "runs": len(seconds),
        "peak_mb": peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        "variance": variance,
    }


if __name__ == "__main__":
    warm_up()
    for line in sys.stdin:  # a forked process for each case, so that each has its own peak memory
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
            print(json.dumps(child.submit(measure, Case(*json.loads(line))).result()), flush=True)
