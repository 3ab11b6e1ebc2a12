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


def headline_claims():
    """The README's figures, in its words, from the stored results."""
    small = stored("trials_study").query("people <= 250")
    width = small.pivot(index=["design", "trial"], columns="estimator", values="width")
    mean = np.exp(np.log(width).groupby("design").mean())
    coverage = small.query("estimator == 'auto'").coverage.mean()
    texas = stored("trials_texas", index_col="estimator").width
    others = stored("ancova_study").query("estimator == 'auto'").width
    speed = stored("speed", index_col="case").seconds

    def seconds(learner, n_pairs):
        return speed[f"{learner}/pairs/{2 * n_pairs}/10/kinked"]

    def row(design):
        worst = width.loc[design, "auto"].max()
        return (
            f"| {mean.loc[design, 'auto']:.2f} | {worst:.2f} | {mean.loc[design, 'ANCOVA']:.2f} |"
        )

    return [
        f"{small.trial.nunique()} real clinical trials",
        f"as they were run {row('complete')}",
        f"formed into pairs {row('pairs')}",
        f"covers {coverage:.1%}",
        f"pretest gives {texas['default, pretest']:.2f}, against {texas['ANCOVA, pretest']:.2f}",
        f"{len(others)} other real trials",
        f"{others.min():.2f} to {others.max():.2f} times as wide as ANCOVA's",
        f"{seconds('auto', 20):.2f} s for 20 pairs, {seconds('auto', 2000):.1f} s for 2,000",
        f"and {seconds('auto', 10**6):.0f} s for a million",
        f'`"linear"` takes {seconds("linear", 10**6):.1f} s',
    ]


def test_the_readmes_figures_are_those_of_the_stored_results():
    readme = " ".join((ROOT / "README.md").read_text().split())
    assert [claim for claim in headline_claims() if claim not in readme] == []
