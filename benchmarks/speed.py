"""Time ploop beside its baselines, in one run: `make benchmark`. Use an otherwise idle machine.

Every measurement has a fresh process and one thread, unless its name says two. The list is run
three times with each case next to its baseline, so that a ratio can be taken within a round and a
slow spell of the machine spoils only one of the three.
"""

import json
import math
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

import ploop
from benchmarks.machine import hardware

RESULTS = Path(__file__).parent / "results"
Work = Callable[[pd.DataFrame], Callable[[], Any]]


def synthetic(n_pairs: int, n_covariates: int) -> pd.DataFrame:
    rng, pair = np.random.default_rng(0), np.arange(2 * n_pairs) // 2
    z = rng.normal(size=(2 * n_pairs, n_covariates))
    treated = (rng.integers(2, size=n_pairs)[pair] == np.arange(2 * n_pairs) % 2).astype(int)
    y = z[:, 0] + 2 * np.abs(z[:, 1]) + treated + rng.normal(size=2 * n_pairs)
    return pd.DataFrame(z).add_prefix("z").assign(y=y, treated=treated, pair=pair)


def experiment(table: pd.DataFrame) -> ploop.Experiment:
    covariates = [name for name in table if name.startswith("z")]
    return ploop.Experiment.from_long(
        table, outcome="y", treatment="treated", pair="pair", covariates=covariates
    )


def regressions(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Features and targets of the treated, control and differences models."""
    arms = [table[table.treated == arm] for arm in (1, 0)]
    (zt, yt), (zc, yc) = ((arm.filter(like="z").to_numpy(), arm.y.to_numpy()) for arm in arms)
    return [(zt, yt), (zc, yc), (np.hstack([(zt + zc) / 2, zt - zc]), yt - yc)]


def estimating(table: pd.DataFrame, **options: Any) -> Callable[[], Any]:
    return partial(ploop.estimate, experiment(table), **options)


def from_frame(table: pd.DataFrame, **options: Any) -> Callable[[], Any]:
    return lambda: ploop.estimate(experiment(table), **options)


def testing(table: pd.DataFrame) -> Callable[[], Any]:
    return partial(ploop.randomization_test, experiment(table), learner="linear", n_resamples=9999)


def estimating_often(table: pd.DataFrame) -> Callable[[], Any]:
    once = estimating(table, learner="linear")
    return lambda: [once().estimate for _ in range(9999)]


def sklearn_forest(n_trees: int, **options: Any) -> Any:
    from sklearn.ensemble import RandomForestRegressor

    return RandomForestRegressor(n_trees, max_features=1 / 3, min_samples_split=6, **options)


def three_forests(table: pd.DataFrame) -> Callable[[], Any]:
    models, forest = regressions(table), sklearn_forest(ploop.Forest().n_trees, oob_score=True)
    return lambda: [forest.fit(x, y).oob_prediction_ for x, y in models]


def one_forest(table: pd.DataFrame) -> Callable[[], Any]:
    return partial(sklearn_forest(100).fit, table.filter(like="z").to_numpy(), table.y.to_numpy())


def refitting(table: pd.DataFrame) -> Callable[[], Any]:
    """Leave-one-out fits only: the baseline is spared the nested weights."""
    from sklearn.linear_model import LinearRegression

    models = regressions(table)
    return lambda: [
        LinearRegression().fit(np.delete(x, i, axis=0), np.delete(y, i)).predict(x[i : i + 1])
        for x, y in models
        for i in range(len(y))
    ]


def one_lstsq(table: pd.DataFrame) -> Callable[[], Any]:
    x, y = regressions(table)[2]
    return partial(np.linalg.lstsq, np.column_stack([np.ones(len(y)), x]), y)


def _measure(work: Work, n_pairs: int, n_covariates: int, ours: bool) -> dict[str, float]:
    if ours:
        work(synthetic(30, n_covariates))()  # imports, and the compiled kernel
    run = work(synthetic(n_pairs, n_covariates))

    def timed() -> tuple[float, Any]:
        start = time.perf_counter()
        value = run()
        return time.perf_counter() - start, getattr(value, "variance", np.nan)

    if ours:
        tracemalloc.start()
    seconds, variance = timed()
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if seconds < 10:  # time it again, warm and untraced, as the mean over about two seconds
        seconds = fmean(timed()[0] for _ in range(math.ceil(2 / seconds)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {
        "seconds": seconds,
        "peak_mb": peak / 1e6,
        "allocated_mb": allocated / 1e6,
        "variance": variance,
    }


def measure(
    work: Work, n_pairs: int, n_covariates: int = 10, *, ours: bool = True
) -> dict[str, float]:
    """Seconds, the process's peak memory, what the work itself allocated, and its variance."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, n_pairs, n_covariates, ours).result()


def first_impressions() -> dict[str, float]:
    """Seconds to import, to compile, and to stop after an interrupt."""
    small = "import ploop; from benchmarks.speed import *; estimating(synthetic(30, 2))()"
    long = (  # a background job inherits an ignored interrupt, so restore the usual handler
        "; signal.signal(signal.SIGINT, signal.default_int_handler); print(flush=True)"
        "; estimating(synthetic(20000, 10), learner='forest', n_jobs=2)()"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment, times = os.environ | {"NUMBA_CACHE_DIR": cache}, []
        for code in ("import ploop", small, small):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            times.append(time.perf_counter() - start)
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", small + long], **pipes) as process:
        process.stdout.readline()  # type: ignore[union-attr]
        time.sleep(3)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        errors = process.communicate()[1]
    stop = time.perf_counter() - start
    if b"KeyboardInterrupt" not in errors:
        raise RuntimeError("The run ended without seeing the interrupt, so its time means nothing.")
    return {
        "import": times[0],
        "compile": times[1] - times[2],
        "first analysis, cached": times[2],
        "interrupt": stop,
    }


def write_summary() -> None:
    packages = {name: version(name) for name in ("numpy", "numba", "scikit-learn")}
    about = {"hardware": hardware(), "packages": packages, "seconds": first_impressions()}
    (RESULTS / "speed.json").write_text(json.dumps(about, indent=2) + "\n")


def main() -> None:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    linear, forest = (partial(estimating, learner=name) for name in ("linear", "forest"))
    whole, small = (
        partial(from_frame, learner="linear"),
        partial(estimating, learner=ploop.Forest(n_trees=100)),
    )
    baseline = partial(measure, ours=False)
    cases = {
        "forest, 96": partial(measure, forest, 96, 2),
        "three forests, 96": partial(baseline, three_forests, 96, 2),
        "linear, 1,000": partial(measure, linear, 1000),
        "refits, 1,000": partial(baseline, refitting, 1000),
        "test, 96": partial(measure, testing, 96, 2),
        "estimates, 96": partial(baseline, estimating_often, 96, 2),
        **{f"linear, {n:,}": partial(measure, whole, n) for n in (10**4, 10**5, 10**6)},
        "lstsq, 1,000,000": partial(baseline, one_lstsq, 10**6),
        "two threads, 10,000": partial(measure, partial(forest, n_jobs=2), 10**4),
        "forest, 10,000": partial(measure, forest, 10**4),
        "three forests, 10,000": partial(baseline, three_forests, 10**4),
        **{f"100 trees, {n:,}": partial(measure, small, n) for n in (10**4, 10**5)},
        **{f"auto, {n:,}": partial(measure, estimating, n) for n in (10**4, 10**5)},
        "one forest, 100,000": partial(baseline, one_forest, 10**5),
    }
    jobs = [(turn, name, job) for turn in (1, 2, 3) for name, job in cases.items()]
    jobs.append((3, "auto, 1,000,000", partial(measure, estimating, 10**6)))  # too long to repeat
    rows = []
    for turn, name, job in jobs:
        row = job()
        rows.append({"round": turn, "case": name, **row})
        print(f"{turn}  {name:<24}{row['seconds']:10.3f} s{row['peak_mb']:8.0f} MB", flush=True)
    pd.DataFrame(rows).to_csv(RESULTS / "speed.csv", index=False, float_format="%.5g")
    write_summary()


if __name__ == "__main__":
    main()
