"""Covariates from after randomization are named; losses are counted."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from table_helpers import DESIGNS, build, changed, clean_table, first_complaint, warned
from table_helpers import SCORES as DATA

from ploop import Experiment

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")

RNG = np.random.default_rng(1)
LEAKS = {
    "gain": DATA.y - DATA.x,
    "rounded gain": (DATA.y - DATA.x).round(),
    "percent change": (100 * (DATA.y / DATA.x - 1)).round(1),
    "pounds": (2.2046 * DATA.y).round(1),
    "z score": ((DATA.y - DATA.y.mean()) / DATA.y.std()).round(2),
    "rounded": DATA.y.round(),
    "to five": (DATA.y / 5).round() * 5,
    "log": np.log(DATA.y),
    "rank": DATA.y.rank(),
    "incomplete gain": (DATA.y - DATA.x).mask(DATA.index % 7 == 0),
}


@pytest.mark.parametrize(
    ("name", "design"), [*zip(LEAKS, cycle(["pairs", "clusters", "complete"]))]
)
def test_covariates_that_reproduce_the_outcome(name, design):
    table = DATA.assign(**{name: LEAKS[name]})
    message = first_complaint(lambda: DESIGNS[design](table, covariates=["age", "x", name]))
    assert f"{name!r} reproduce" in message and "'age'" not in message


def test_a_leak_among_more_covariates_than_rows():
    noise = pd.DataFrame(RNG.normal(size=(40, 60))).add_prefix("noise")
    table = pd.concat([DATA.assign(gain=LEAKS["gain"]), noise], axis=1)
    warned(lambda: build(table, covariates=["x", "gain", *noise]), "'x', 'gain' reproduce")
    assert build(table, covariates=["x", *noise]).n_pairs == 20


def test_a_binary_outcome_in_other_words():
    table = DATA.assign(y=DATA.y > 55, status=np.where(DATA.y > 55, "cured", "ill"))
    warned(lambda: build(table, covariates=["x", "status"]), "'status=ill' reproduces")


def test_a_cluster_s_mean_outcome_and_a_pair_s_difference():
    table = DATA.assign(school=DATA.index // 4 * 2 + DATA.t)
    table["average"] = table.groupby("school").y.transform("mean")
    warned(lambda: DESIGNS["complete"](table, cluster="school", covariates="average"), "reproduces")
    wide = pd.merge(DATA[DATA.t == 1], DATA[DATA.t == 0], on="match").eval("diff = y_x - y_y")
    warned(lambda: Experiment.from_wide(wide, outcome=("y_x", "y_y"), covariates="diff"), "'diff'")


@pytest.mark.parametrize("n_pairs", [5, 20, 1000])
@pytest.mark.parametrize("decimals", [0, 1, 6])
def test_an_excellent_pretest_is_ordinary(n_pairs, decimals):
    rng, table = np.random.default_rng(n_pairs), clean_table(n_pairs)
    before = (50 + 10 * table.x).round(decimals)
    after = (before + rng.normal(0, 1, len(table))).round(decimals)
    assert build(table.assign(x=before, y=after)).n_pairs == n_pairs


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.where(DATA.t, DATA.age, 0), "do not overlap"),
        (np.where(DATA.index == 3, np.nan, DATA.age + 60 * DATA.t), "do not overlap"),
        (np.where(DATA.t & (DATA.match > 4), DATA.age, 0), "0 throughout the control arm"),
    ],
)
def test_covariates_that_follow_the_treatment(design, values, words):
    warned(lambda: DESIGNS[design](DATA.assign(s=values), covariates=["x", "s"]), "'s'", words)


def test_a_category_that_happens_to_split_the_outcomes_is_ordinary():
    table = clean_table(300)
    girl = table.age > 45
    table = table.assign(girl=girl, y=6.2 * girl + table.x.clip(-3, 3))
    assert build(table, covariates="girl").n_pairs == 300


def test_ranges_may_fail_to_overlap_in_a_tiny_trial():
    assert (
        build(DATA[:6].assign(x=[1, 2, 3, 4, 5, 6] + 9 * DATA.t[:6]), covariates="x").n_pairs == 3
    )


def test_losses_count_people_clusters_and_sets_by_arm():
    people = DATA.loc[DATA.index.repeat(3)].reset_index(drop=True)
    people = people.assign(y=people.y + RNG.normal(size=120))
    treated = people.t == 1
    gone = ((people.match == 1) & treated) | (people.index == people.index[~treated][-1])
    trial = warned(
        lambda: DESIGNS["clusters"](changed(people, "y", gone, np.nan)),
        "7 individuals (3 treated, 4 control), 2 clusters",
    )
    assert trial.losses.to_numpy().tolist() == [
        ["treated", 60, 3, 3, 20, 1],
        ["control", 60, 1, 4, 20, 1],
    ]
    assert trial._lost == (7, 2, 1) and "2 clusters, 1 pair" in repr(trial)


def test_losses_with_sizes_and_with_an_unknown_arm():
    trial = warned(lambda: DESIGNS["pairs"](changed(DATA, "t", 0, np.nan), size="age"), "Dropped")
    lost = trial.losses.set_index("arm")["individuals_lost"]
    assert lost["unknown"] == DATA.age[0] and lost.sum() == DATA.age[:2].sum()
    assert trial.losses["individuals"].sum() - lost.sum() == trial.n_individuals


def test_the_people_lost_in_bogota(shared):
    data = pd.read_csv(shared / "data/bogota.csv")
    columns = {"outcome": "dayscorab", "treatment": "b_treat", "cluster": "b_block"}
    trial = warned(lambda: Experiment.from_long(data, **columns, block="b_pair"), "Dropped")
    assert trial._lost.individuals == len(data) - trial.n_individuals
    assert (trial._lost.units, trial._lost.sets) == (63 - trial.n_units, 1)


@pytest.mark.parametrize(
    ("name", "outcome", "treatment", "design"),
    [
        ("wash_diarrhoea", "diar7d", "tr", {"block": "block", "cluster": "clusterid"}),
        ("awards_2001", "Bagrut_status", "treated", {"block": "pair", "cluster": "school_id"}),
        ("electric_shuffled", "post_test", "treatment", {"pair": "pair_id"}),
    ],
)
def test_real_trials_are_quiet(shared, name, outcome, treatment, design):
    data = pd.read_csv(shared / f"data/{name}.csv")
    covariates = data.columns.drop([outcome, treatment, *design.values()])
    arms = {"control": data[treatment].min()}
    trial = Experiment.from_long(
        data, outcome=outcome, treatment=treatment, covariates=covariates, **design, **arms
    )
    assert trial.n_individuals == len(data)
