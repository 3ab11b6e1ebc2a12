"""The README's examples run, and its figures are the stored ones."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd

import ploop
from ploop.__main__ import main

ROOT = Path(__file__).resolve().parents[1]


def test_the_readme_runs_and_shows_what_it_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ploop.datasets.schools().to_csv("trial.csv", index=False)
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(), flags=re.DOTALL)
    exec("\n".join(code for kind, code in blocks if kind == "python"), {})
    assert capsys.readouterr().out == "".join(text for kind, text in blocks if kind == "text")

    lines = "".join(code for kind, code in blocks if kind == "sh").splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("ploop ")]
    assert commands and all(main(arguments) == 0 for arguments in commands)


def stored(name, **options):
    return pd.read_csv(ROOT / "benchmarks" / "results" / f"{name}.csv", **options)


def test_the_readmes_figures_are_those_of_the_stored_results():
    width = stored("ancova_study").query("estimator == 'auto'").width.sort_values().to_numpy()
    pairs = stored("auto_study").query("estimator == 'auto' and not hard")
    speed = stored("speed", index_col="case").seconds

    def seconds(learner, n_pairs):
        return speed[f"{learner}/pairs/{2 * n_pairs}/10/kinked/current"]

    claims = [
        f"{len(width)} real trials",
        f"{np.exp(np.log(width).mean()):.2f} times as wide in geometric mean",
        f"The best is {width[0]:.2f}, and the worst are {width[-2]:.2f} and {width[-1]:.2f}",
        f"{len(pairs)} scenarios",
        f"{pairs.vs_simple.min():.2f} to {pairs.vs_simple.max():.2f} times the simple difference's",
        f"covers {pairs.coverage.min():.0%} to {pairs.coverage.max():.0%}",
        f"{seconds('auto', 20):.2f} s for 20 pairs, {seconds('auto', 2000):.1f} s for 2,000",
        f"and {seconds('auto', 10**6):.0f} s for a million",
        f'`"linear"` takes {seconds("linear", 10**6):.1f} s',
    ]
    readme = " ".join((ROOT / "README.md").read_text().split())
    assert [claim for claim in claims if claim not in readme] == []
