"""Time ploop beside its baselines, in one run. Use an otherwise idle machine.

    python -m benchmarks.speed [--earlier COMMIT_OR_FOLDER] [--only PATTERN] [--list]

Every case has a process of its own and one thread, unless its name says two, and runs next to its
baseline. Each result replaces its row of results/speed.csv as soon as it is known.
`--earlier` also times each of ploop's cases in another release, and prints the ratio.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.machine import hardware
from benchmarks.speed_jobs import OURS, Case

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benchmarks" / "results"
DESIGNS = ("pairs", "blocks", "strata", "complete", "clusters", "unpaired")
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
FIRST_RUN = "first run"


def default_on_pairs() -> Iterator[Case]:
    """The sizes include both sides of each change of method."""
    for pairs in (20, 50, 125, 126, 1000, 2000, 2001, 10_000, 1_000_000):
        yield Case("auto", "pairs", 2 * pairs)
        yield Case("sklearn boosting", "pairs", 2 * pairs)
    for pairs in (20, 125, 126, 2000, 20_000):
        yield Case("auto", "pairs", 2 * pairs, covariates=50)
    for outcome in ("kinked", "linear", "interacting", "binary"):
        for pairs in (100, 1500):
            for job in ("auto", "sklearn boosting", "least squares"):
                yield Case(job, "pairs", 2 * pairs, outcome=outcome)


def every_design() -> Iterator[Case]:
    for design in DESIGNS[1:]:
        for rows in (200, 2000, 20_000):
            yield Case("auto", design, rows)
        for rows in (20_000, 200_000):
            yield Case("linear", design, rows)
    for rows in (20_000, 200_000):
        yield Case("linear", "pairs", rows)
    yield Case("linear", "pairs", 2_000_000, least_runs=3)
    yield Case("lstsq", "pairs", 2_000_000, least_runs=3)


def small_trials() -> Iterator[Case]:
    for job in ("forest estimate", "sklearn forests"):
        yield Case(job, "pairs", 192, covariates=2)
    for job in ("linear estimate", "sklearn refits"):
        yield Case(job, "pairs", 2000)
    for job in ("forest estimate", "forest on two threads"):
        yield Case(job, "pairs", 5000)
    for learner, pairs in (("auto", 22), ("auto", 200), ("linear", 22)):
        for job in ("estimate", "test", "interval"):
            yield Case(f"{learner} {job}", "pairs", 2 * pairs, covariates=2)


CASES = list(dict.fromkeys([*default_on_pairs(), *every_design(), *small_trials()]))


def unpack(earlier: str, folder: Path) -> None:
    """Put the package of an earlier release, from a folder or a git commit, in `folder`."""
    if Path(earlier).is_dir():
        shutil.copytree(Path(earlier) / "ploop", folder / "ploop")
    else:
        archive = folder / "earlier.zip"
        subprocess.run(["git", "archive", "-o", archive, earlier, "ploop"], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)


@cache
def worker(folder: Path) -> subprocess.Popen[str]:
    """A process that imports the `ploop` in `folder`, and measures cases until we exit."""
    command = [sys.executable, "-m", "benchmarks.speed_jobs"]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(ROOT)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


def run(case: Case, folder: Path) -> dict[str, float]:
    """Measure a case with the `ploop` that is in `folder`."""
    process = worker(folder)
    assert process.stdin is not None and process.stdout is not None
    print(json.dumps(case), file=process.stdin, flush=True)
    return dict(json.loads(process.stdout.readline()))


def store(row: dict[str, Any]) -> None:
    """Replace the case's row, and keep the file in the order of `CASES`."""
    path = RESULTS / "speed.csv"
    stored = pd.read_csv(path).to_dict("records") if path.exists() else []
    rows = {old["case"]: old for old in stored} | {row["case"]: row}
    table = pd.DataFrame([rows[case.name] for case in CASES if case.name in rows])
    table.to_csv(path, index=False, float_format="%.5g")


def seconds_to_interrupt(setup: str) -> float:
    """From an interrupt in a two-thread forest until the process has gone."""
    code = (  # a background job inherits an ignored interrupt, so restore the usual handler
        f"{setup}; import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        "; work = on_trial(synthetic(Case('', 'pairs', 40_000)), learner='forest', n_jobs=2)"
        "; print(flush=True); work()"
    )
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes) as process:
        process.stdout.readline()  # type: ignore[union-attr]
        time.sleep(3)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        errors = process.communicate()[1]
    if b"KeyboardInterrupt" not in errors:
        raise RuntimeError("The run ended without seeing the interrupt, so its time means nothing.")
    return time.perf_counter() - start


def first_run() -> dict[str, float]:
    """Seconds on the clock to import, to compile, and to stop after an interrupt."""
    small = "from benchmarks.speed_jobs import *; warm_up()"
    times = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for code in ("import ploop", small, small):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environment, check=True)
            times.append(time.perf_counter() - start)
    return {
        "import": times[0],
        "compile": times[1] - times[2],
        "first forest, cached": times[2],
        "interrupt": seconds_to_interrupt(small),
    }


def write_summary() -> None:
    packages = {name: version(name) for name in ("numpy", "numba", "scikit-learn")}
    about = {"hardware": hardware(), "packages": packages, "seconds": first_run()}
    (RESULTS / "speed.json").write_text(json.dumps(about, indent=2) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time ploop beside its baselines.")
    parser.add_argument("--earlier", help="a git commit or a folder that holds another release")
    parser.add_argument("--only", default="", help="a regular expression for the cases' names")
    parser.add_argument("--list", action="store_true", help="name the cases, and run none")
    options = parser.parse_args()

    cases = [case for case in CASES if re.search(options.only, case.name)]
    summary = [FIRST_RUN] if re.search(options.only, FIRST_RUN) else []
    if not cases and not summary:
        parser.error(f"no case matches {options.only!r}; --list shows their names")
    if options.list:
        print(*(case.name for case in cases), *summary, sep="\n")
        return

    started = datetime.now(UTC).strftime("%Y-%m-%d %H:%M")
    with tempfile.TemporaryDirectory() as earlier:
        if options.earlier:
            unpack(options.earlier, Path(earlier))
        for case in cases:
            result = run(case, ROOT)
            labels = {key: value for key, value in case._asdict().items() if key != "least_runs"}
            store({"case": case.name, **labels, **result, "started": started})
            seconds, peak = result["seconds"], result["peak_mb"]
            line = f"{case.name:<46}{seconds:9.3f} s{peak:7.0f} MB"
            if options.earlier and case.job in OURS:
                before = run(case, Path(earlier))
                time_ratio, variance_ratio = (
                    result[k] / before[k] for k in ("seconds", "variance")
                )
                line += f"   over the earlier: time {time_ratio:.2f}, variance {variance_ratio:.3f}"
            print(line, flush=True)
    if summary:
        write_summary()


if __name__ == "__main__":
    main()
