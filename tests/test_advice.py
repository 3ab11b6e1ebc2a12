"""A flag that a message advises, typed as it is printed, gives the clean table's answer."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from table_helpers import SCORES, changed

from ploop.__main__ import main

DATA = SCORES.assign(cured=(SCORES.y > 55) * 1, took=SCORES.t * (SCORES.match % 4 > 0))
PAIRS, COMPLETE = "--treatment t --pair match", "--treatment t --complete"
Y, CURED = f"--outcome y {PAIRS}", f"--outcome cured {PAIRS}"
DATES = (pd.Timestamp("2021-03-01") + pd.to_timedelta(DATA.age, unit="D")).astype(str)
VISITS = pd.concat([DATA.assign(week=4), DATA[:13].assign(week=8, y=DATA.y - 2)])
MEANS = VISITS.groupby(["id", "match", "t"], as_index=False).y.mean()
THREE_ARMS = pd.concat([DATA, DATA[::2].assign(t=2, y=DATA.x, id=DATA.id + 40)])
WIDE = pd.merge(DATA[DATA.t == 1], DATA[DATA.t == 0], on="match", suffixes=("_t", "_c"))


def recoded(column, yes, no):
    return DATA.assign(**{column: DATA[column].map({1: yes, 0: no})})


def case(table, flags, advice, clean=DATA, clean_flags=None, drop=""):
    """The `advice` is printed for `table` and `flags`. Following it may `drop` another flag."""
    return table, flags, advice, clean, clean_flags or flags, drop


def declared(column, codes, flags, advice, values=None):
    """The case of a column with `codes` in its rows 4, 5 and so on."""
    table, rows = DATA if values is None else DATA.assign(**values), range(4, 4 + len(codes))
    coded, blank = (changed(table, column, rows, cells) for cells in (codes, None))
    return case(coded, flags, [f"--missing-codes {advice}"], blank)


CASES = {
    "arms": case(recoded("t", "Tai chi", "Control"), Y, ["--treated 'Tai chi'"]),
    "arms 1 and 2": case(recoded("t", 1, 2), Y, ["--treated 1"]),
    "answers": case(recoded("cured", "it's gone", "ill"), CURED, ['--event "it\'s gone"']),
    "answers 1 and 2": case(recoded("cured", 1, 2), f"{CURED} --ratio", ["--event 1"]),
    "1 and 2 in a family": case(
        recoded("cured", 1, 2).assign(age=DATA.age % 9),
        f"--outcome cured age {PAIRS} --n-resamples 19",
        ["--event 1"],
        DATA.assign(age=DATA.age % 9),
    ),
    "take-up 1 and 2": case(recoded("took", 1, 2), f"{Y} --per took", ["--per-event 1"]),
    "take-up in words": case(
        recoded("took", "attended", "absent").assign(cured=DATA.cured.map({1: "well", 0: "ill"})),
        f"{CURED} --event well --per took",
        ["--per-event 'attended'"],
        clean_flags=f"{CURED} --per took",
    ),
    "a code": declared("y", [-99], Y, "-99"),
    "words in the outcome": declared("y", ["not done", "refused"], Y, "'not done' refused"),
    "words in a covariate": declared("x", ["nd", "nc"], f"{Y} --covariates x", "nd nc"),
    "a third answer": declared(
        "cured", ["unsure"], CURED, "unsure", {"cured": DATA.cured.map({1: "yes", 0: "no"})}
    ),
    "a code that is real elsewhere": declared(
        "took", [9], f"{Y} --covariates took", "took=9", {"y": DATA.age % 12, "took": DATA.age % 2}
    ),
    "a placeholder date": declared(
        "x", ["9999-09-09"], f"{Y} --covariates x", "9999-09-09", {"x": DATES}
    ),
    "a date that is none": declared(
        "x", ["0000-00-00"], f"{Y} --covariates x", "0000-00-00", {"x": DATES}
    ),
    "visits": case(
        VISITS, f"--outcome y {COMPLETE}", ["--cluster 'id'", "--estimand 'clusters'"], MEANS
    ),
    "visits in pairs": case(VISITS, Y, ["--cluster 'id'", "--estimand 'clusters'"], MEANS),
    "visits as weights": case(VISITS, f"{Y} --cluster id", ["--estimand 'clusters'"], MEANS, Y),
    "a refusal to drop": case(DATA[1:], f"{Y} --missing raise", ["--missing 'drop'"], DATA[2:], Y),
    "no design": case(
        DATA, "--outcome y --treatment t", ["--complete"], DATA, f"--outcome y {COMPLETE}"
    ),
    "an implausible p": case(
        DATA,
        "--outcome y --treatment t --unpaired --p 0.1",
        ["--complete"],
        DATA,
        f"--outcome y {COMPLETE}",
        "--unpaired --p 0.1",
    ),
}
# The message names the flag, and the user supplies the value.
CASES_WITH_VALUES = {
    "larger blocks": (DATA.assign(match=DATA.match // 2), Y, "--pair match", "--block match"),
    "three arms": (THREE_ARMS, Y, "--pair match", "--block match --treated 1 --control 0"),
    "a real -99": (changed(DATA, "y", 4, -99), Y, "", "--missing-codes"),
    "a real total": (
        pd.concat([WIDE, WIDE.agg(["sum"])]),
        "--outcome y_t y_c",
        "",
        "--summary-rows keep",
    ),
    "one member's pretest": (
        WIDE,
        "--outcome y_t y_c --covariates x_t",
        "--covariates x_t",
        "--paired-covariate x_t x_c",
    ),
    "a decimal mark": (
        DATA[["match", "t"]].assign(y=[f"{y:.3f}".replace(".", ",") for y in DATA.y]),
        Y,
        "",
        "--decimal ,",
    ),
    "no header": (
        DATA.set_axis(np.arange(2001, 2009), axis=1),
        "--outcome 2006 --treatment 2002 --pair 2001",
        "",
        "--header-row 1",
    ),
    "rows sorted by arm": (
        DATA.sort_values("t"),
        f"{Y} --covariates x --variance by_position",
        "--variance by_position",
        "--variance pooled",
    ),
    "layout of a block": (
        DATA,
        f"--outcome y {COMPLETE} --covariates x --encoding concat",
        "--encoding concat",
        "--encoding mean_diff",
    ),
}


@pytest.fixture
def run(tmp_path, capsys):
    def run(table, flags):
        """The estimates, or None after an error, and the lines of standard error."""
        table.to_csv(tmp_path / "trial.csv", index=False)
        status = main(
            [str(tmp_path / "trial.csv"), *shlex.split(flags), "--learner=linear", "--json"]
        )
        out, err = capsys.readouterr()
        return None if status else estimates_in(json.loads(out)), err

    return run


def estimates_in(record):
    parts = [
        record,
        *record.get("family", []),
        record.get("ratio_of_means"),
        record.get("ratio_of_effects"),
    ]
    return [part[key] for part in parts if part for key in ("estimate", "std_error") if key in part]


@pytest.mark.parametrize("name", CASES)
def test_advice_gives_the_clean_answer(run, name):
    table, flags, advice, clean, clean_flags, drop = CASES[name]
    complaint = run(table, flags)[1]
    assert all(words in complaint for words in advice), complaint
    found, remaining = run(table, " ".join([flags.replace(drop, ""), *advice]))
    expected, usual = run(clean, clean_flags)
    assert expected and found == pytest.approx(expected), remaining
    assert remaining.count("\n") <= usual.count("\n") + (name == "a refusal to drop"), remaining


@pytest.mark.parametrize("name", CASES_WITH_VALUES)
def test_advice_ends_the_complaint(run, name):
    table, flags, drop, advice = CASES_WITH_VALUES[name]
    complaint = run(table, flags)[1]
    assert all(word in complaint for word in advice.split() if word.startswith("--")), complaint
    found, remaining = run(table, f"{flags.replace(drop, '')} {advice}")
    assert found and not remaining, remaining
