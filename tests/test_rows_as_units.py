"""A table whose rows are not units is named as such, with a cure that gives the right trial."""

import ast
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from table_helpers import DESIGNS, ROLES, assert_same, clean_table, first_complaint, warned
from table_helpers import SCORES as DATA

import ploop
from ploop import Experiment

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")
complete = DESIGNS["complete"]


def follow(message, data):
    """The table after the message's own recipe."""
    scope = {"data": data.copy(), "pd": pd}
    exec(message.split("In pandas: ")[1], scope)
    return scope["data"]


def two_waves(name, first, last):
    waves = [DATA.assign(y=DATA.x, **{name: first}), DATA.assign(**{name: last})]
    return pd.concat(waves, ignore_index=True).drop(columns="x")


WAVES = [("time", "baseline", "endline"), ("when", "pre", "post"), ("wave", 1, 2), ("Welle", 0, 1)]
WAVES += [("year", 2019, 2021), ("momento", "antes", "después")]


@pytest.mark.parametrize(
    ("design", "waves"),
    [*zip(cycle(DESIGNS), WAVES), *(("clusters", waves) for waves in WAVES[:5])],
)
def test_waves_are_named_with_a_recipe_that_works(design, waves):
    name, first, last = waves
    table = two_waves(name, first, last).sample(frac=1, random_state=0)
    message = first_complaint(lambda: DESIGNS[design](table))
    assert f"{name!r} suggests several waves" in message
    mended = DESIGNS[design](follow(message, table), covariates="y_baseline")
    assert_same(mended, DESIGNS[design](DATA, covariates="x"))


@pytest.mark.parametrize("design", ["pairs", "blocks", "complete", "unpaired"])
def test_waves_without_a_person_id(design):
    table = two_waves("time", "pre", "post").drop(columns=["id", "age"])
    assert "'time' suggests several waves" in first_complaint(lambda: DESIGNS[design](table))


@pytest.mark.parametrize("pair", ["match", None])
def test_waves_in_a_wide_table(pair):
    table = two_waves("time", "baseline", "endline")
    table = pd.merge(table[table.t == 1], table[table.t == 0], on=["match", "time"])
    message = first_complaint(
        lambda: Experiment.from_wide(table, outcome=("y_x", "y_y"), pair=pair)
    )
    assert "'time' suggests several waves" in message


@pytest.mark.parametrize(
    ("name", "first", "last"), [("round", "midline", "endline"), ("month", 6, 12)]
)
def test_clusters_may_have_two_follow_up_rounds(name, first, last):
    assert DESIGNS["clusters"](two_waves(name, first, last)).n_units == 40


def test_numbered_rounds_in_villages_and_members_of_households_are_ordinary():
    again = DATA.assign(y=DATA.y + np.resize([2, 2, -2, -2, 1, 1], 40))
    twice = pd.concat([DATA.assign(round=1), again.assign(round=2)], ignore_index=True)
    villages = twice.assign(village=2 * (twice.match % 5) + twice.t)
    assert DESIGNS["complete"](villages, cluster="village").n_units == 10
    for name in ("round", "member"):
        assert DESIGNS["clusters"](twice.rename(columns={"round": name})).n_units == 40
    assert DESIGNS["complete"](DATA.assign(menopause=np.resize(["pre", "post"], 40))).n_units == 40


EVENTS = pd.concat([DATA.assign(y=np.nan), DATA.assign(x=np.nan)], ignore_index=True)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("blank", [[], ["t"]])
def test_a_row_for_each_event(design, blank):
    table = EVENTS.copy()
    for name in blank:
        table[name] = table[name].where(table.y.isna())
    message = first_complaint(lambda: DESIGNS[design](table, covariates="x"))
    assert "'x' are on other rows" in message and "same 'id'" in message
    mended = DESIGNS[design](follow(message, table), covariates="x")
    assert_same(mended, DESIGNS[design](DATA, covariates="x"))


def measures(column, names, **visits):
    """A row for each person, measure and visit. The last measure at the last visit is DATA's."""
    ((visit, times),) = visits.items() or [("AVISIT", ["Week 12"])]
    cells = [(name, time) for name in names for time in times]
    parts = [
        DATA.assign(y=DATA.y + 7 * np.sin(DATA.id * k), **{column: name, visit: time})
        for k, (name, time) in enumerate(cells[::-1])
    ]
    return pd.concat(parts).sample(frac=1, random_state=0, ignore_index=True)


@pytest.mark.parametrize(
    ("design", "column", "names", "visits"),
    [
        ("complete", "PARAMCD", ["DIABP", "PULSE", "SYSBP", "TEMP", "WEIGHT"], {}),
        ("blocks", "PARAMCD", ["DIABP", "SYSBP"], {}),
        ("pairs", "LBTESTCD", [f"T{i}" for i in range(30)], {}),
        ("clusters", "PARAM", ["Drinks per day", "Steps per day"], {}),
        ("unpaired", "variable", ["a", "b", "c"], {"AVISIT": ["Baseline", "Week 4", "Week 12"]}),
        ("clusters", "PARAMN", [1, 2], {"week": [4, 12]}),
        ("complete", "Skala", ["Angst", "Schmerz"], {}),
    ],
)
def test_several_measures_for_each_person(design, column, names, visits):
    table = measures(column, names, **visits)
    message = first_complaint(lambda: DESIGNS[design](table))
    assert repr(column) in message and "keep one measure" in message
    assert ("cluster=" in message) == (column == "Skala")  # whose name does not tell
    mended, clean = (
        DESIGNS[design](d, covariates=["x", "age"]) for d in (follow(message, table), DATA)
    )
    assert_same(mended, clean)


IDS = {
    "id": DATA.id,
    "USUBJID": [f"S1-{i**2}" for i in DATA.id],
    "Nr": DATA.id,
    "codigo": [f"P{i:03}" for i in DATA.t.rank(method="first").astype(int)],
}


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("n_again", [1, 5, 15, 40])
def test_ids_entered_twice(name, n_again):
    people = DATA[["t", "y"]].assign(**{name: IDS[name]})
    table = pd.concat([people, people[:n_again].assign(y=people.y + 3)], ignore_index=True)
    warned(lambda: complete(table), f"{name!r} has only 40 different", f"cluster={name!r}")
    trial = complete(table, cluster=name, estimand="clusters")
    means = table.groupby(["t", name]).y.mean()
    assert ploop.simple_difference(trial).estimate == pytest.approx(
        means[1].mean() - means[0].mean()
    )


def test_a_person_in_both_arms_or_in_two_pairs():
    again = DATA.assign(id=DATA.id.replace(102, 101))
    warned(lambda: complete(again), "'id' has only 39", "row 1")
    warned(lambda: complete(again.set_index("id")), "'id' has only 39")
    warned(lambda: DESIGNS["pairs"](DATA.assign(id=DATA.id.replace(140, 101))), "'id' has only 39")


def test_clusters_that_were_not_named():
    pupils = DATA.assign(Schule=DATA.index * 7 % 41).loc[DATA.index.repeat(6), ["Schule", "t", "y"]]
    pupils = pupils.assign(y=pupils.y + np.arange(240) % 11)
    warned(lambda: complete(pupils), "'Schule' has only 40", "cluster='Schule'.")
    warned(lambda: DESIGNS["unpaired"](pupils), "'Schule'", "average them first")
    assert complete(pupils, cluster="Schule").n_units == 40


def visits(person, time):
    table = DATA.loc[DATA.index.repeat(4 - DATA.t - DATA.id % 2), ["id", "t", "y"]]
    number = table.groupby("id").cumcount() + 1
    table = table.assign(y=table.y - number, **({time: 2 * number} if time else {}))
    return table.rename(columns={"id": person})


@pytest.mark.parametrize(
    ("person", "time"), [("patient", "week"), ("Nr", "month"), ("subject", "")]
)
def test_visits_are_not_weights(person, time):
    table = visits(person, time)
    warned(lambda: complete(table), f"cluster={person!r} and estimand='clusters'")
    warned(lambda: complete(table, cluster=person), "one person's visits", "estimand='clusters'")
    assert complete(table, cluster=person, estimand="clusters").n_units == 40


def test_visits_given_as_a_size():
    table = DATA.assign(n_visits=4 - DATA.t)
    warned(lambda: complete(table, size="n_visits"), "'n_visits'", "estimand='clusters'")
    assert complete(table, size="n_visits", estimand="clusters").n_units == 40


CELLS = pd.DataFrame(
    {"site": np.repeat([1, 2, 3], 4), "t": [0, 0, 1, 1] * 3, "y": [0, 1] * 6}
    | {"count": [30, 10, 15, 25, 28, 12, 14, 26, 33, 7, 18, 22]}
)
COUNTS = {
    "by site": (CELLS, "count", {"block": "site"}),
    "as a size": (CELLS, "count", {"block": "site", "size": "count"}),
    "two by two": (CELLS[:4].drop(columns="site").rename(columns={"count": "n"}), "n", {}),
    "an empty cell": (CELLS.drop(9).rename(columns={"count": "Freq"}), "Freq", {}),
    "another language": (CELLS.rename(columns={"count": "Anzahl"}), "Anzahl", {"block": "site"}),
    "percentages": (CELLS.assign(percent=CELLS["count"] / 0.4, row=range(12)), "count", {}),
    "three answers": (
        CELLS.assign(y=[0, 5, 10] * 4, site=np.repeat([1, 2], 6), t=np.arange(12) // 3 % 2),
        "count",
        {},
    ),
}


@pytest.mark.parametrize("case", COUNTS)
def test_a_table_of_counts(case):
    table, name, design = COUNTS[case]
    make = Experiment.from_long if design else Experiment.complete
    message = first_complaint(lambda: make(table, **ROLES, **design))
    assert "table of counts" in message and f"column {name!r}" in message
    people = follow(message, table).drop(columns=["row", "percent"], errors="ignore")
    trial = make(people, **ROLES, **{"block": "site"} if design else {})
    rates = (table.y * table[name]).groupby(table.t).sum() / table[name].groupby(table.t).sum()
    assert trial.n_units == table[name].sum()
    assert ploop.simple_difference(trial).estimate == pytest.approx(rates[1] - rates[0])


def test_counts_once_repeated_and_counts_in_clusters_or_of_pairs():
    assert complete(CELLS.loc[CELLS.index.repeat(CELLS["count"])]).n_units == 240
    villages = CELLS.assign(village=CELLS.index // 2)
    warned(lambda: complete(villages, cluster="village"), "table of counts")
    pairs = {"t": [0, 0, 1, 1], "c": [0, 1, 0, 1], "pairs_count": [20, 4, 13, 9]}
    warned(lambda: Experiment.from_wide(pairs, outcome=("t", "c")), "'pairs_count'")


RNG = np.random.default_rng(0)
BYSTANDERS = {
    "a dose": {
        "sessions": 20 + 4 * (DATA.match % 2) + 10 * DATA.t,
        "Memory Post": RNG.permutation(40) + 85,
    },
    "a drug's level": {"level": RNG.poisson(3 + 20 * DATA.t)},
    "a cost": {"cost": np.where(DATA.t | (DATA.match > 14), RNG.integers(50, 900, 40), 0)},
    "take-up in one arm": {"attended": DATA.age.where(DATA.t == 1)},
    "ids that restart": {"site": DATA.index // 20, "subject": DATA.index % 20},
    "siblings": {"family_id": DATA.index // 3},
    "a count": {"n_children": DATA.age % 4},
}


@pytest.mark.parametrize("case", BYSTANDERS)
def test_ordinary_columns_are_not_ids(case):
    table = DATA.drop(columns="id").assign(y=DATA.y > 55, **BYSTANDERS[case])
    assert complete(table).n_units == DESIGNS["pairs"](table).n_units == 40


def test_columns_that_merely_differ_within_clusters_are_not_waves():
    people = DATA.loc[DATA.index.repeat(4), ["id", "t", "y"]].rename(columns={"id": "village"})[1:]
    rng = np.random.default_rng(0)
    people = people.assign(month=rng.integers(1, 13, 159), week=rng.integers(0, 9, 159))
    people = people.assign(y=people.y + rng.normal(size=159), age=rng.integers(20, 30, 159))
    assert complete(people, cluster="village").n_units == 40


def test_scores_that_all_differ_are_not_an_id():
    table = clean_table(20).assign(score=RNG.permutation(40) + 85)
    assert complete(table, covariates="score")._columns == ("score",)


def test_only_the_readers_call_the_checks():
    def imports_checks(path):
        nodes = ast.walk(ast.parse(path.read_text()))
        return any("checks" in (n.module or "") for n in nodes if isinstance(n, ast.ImportFrom))

    folder = Path(ploop.__file__).parent / "_trial"
    assert {path.stem for path in folder.glob("*.py") if imports_checks(path)} == {"long", "wide"}
