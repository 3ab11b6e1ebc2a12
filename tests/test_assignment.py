"""`design.assign`: the same list for ever, and fair coins."""

import hashlib
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ploop
from ploop import DataError
from ploop.design import assign, pair

pytestmark = pytest.mark.filterwarnings("error")

LIST = """\
score,opened,school,pair,region
10,2001-05-01,Oak,01,north
9,1999-01-31,Elm,01,north
-2.5,2010-10-10,Éclair,02,north
,2010-10-10,ash,02,south
7,2003-03-03,Yew,03,south
7,2003-03-03,Fir,03,south
7,1987-06-05,Pine,03,south
0.25,,Larch,10,north
100,2020-02-29,Birch,10,south
3,2015-07-04,Alder,11,north
3,2015-07-04,alder,11,south
"""
# Trials have been run on lists like these. If this test fails, mend the code and not the lists.
PUBLISHED = {
    ("pair", "pair", 0): "10011100110",
    ("pair", "pair", 1): "10101011010",
    ("pair", "pair", 20240131): "10011101010",
    ("pair", "pair", 2**70): "10011000101",
    ("block", "region", 0): "00101101011",
    ("block", "region", 1): "10101000111",
    ("block", "region", 20240131): "11011000011",
    ("block", "region", 2**70): "10100100111",
}


def listing(**options):
    return pd.read_csv(io.StringIO(LIST), **options)


def digits(treated):
    return "".join(map(str, treated))


@pytest.mark.parametrize(("option", "column", "seed"), PUBLISHED)
def test_published_lists_never_change_however_the_table_is_stored_or_ordered(option, column, seed):
    tables = [
        listing(),
        listing(dtype=str, keep_default_na=False),
        listing(parse_dates=["opened"]).astype({"pair": float, "region": "category"}),
        listing().convert_dtypes(),
        listing().assign(outcome=np.arange(11)[::-1]),
    ]
    for table in tables:
        treated = assign(table, **{option: column}, random_state=seed)
        assert digits(treated) == PUBLISHED[option, column, seed]
        order = np.random.default_rng(0).permutation(len(table))
        shuffled = table.iloc[order].reset_index(drop=True)
        again = assign(shuffled, **{option: column}, random_state=seed)
        assert again.tolist() == treated.iloc[order].tolist()


def test_a_list_can_be_checked_by_hand():
    def ticket(place):
        return hashlib.sha256(f"ploop.design.assign|12|east|{place}".encode()).hexdigest()

    n_treated = 3 + (ticket(0)[0] in "89abcdef")
    chosen = sorted(range(1, 8), key=ticket)[:n_treated]
    treated = assign({"id": range(1, 8), "site": ["east"] * 7}, block="site", random_state=12)
    assert treated.tolist() == [int(place in chosen) for place in range(1, 8)]


def test_identical_rows_follow_their_index():
    table = pd.DataFrame({"pair": np.arange(40) // 2})
    expected = assign(table, pair="pair", random_state=3)
    assert assign(table[::-1], pair="pair", random_state=3).sort_index().equals(expected)


def test_removing_a_pair_leaves_the_other_coins_alone():
    table = ploop.datasets.schools()[["school", "pair"]]
    whole = assign(table, pair="pair", random_state=5)
    assert assign(table[2:], pair="pair", random_state=5).equals(whole[2:])


@pytest.mark.parametrize(("size", "n_ways"), [(2, 2), (3, 6), (4, 6), (5, 20)])
def test_every_way_to_halve_a_set_is_equally_likely_whatever_its_neighbour_got(size, n_ways):
    table = {"block": np.arange(4000).repeat(size)}
    arms = assign(table, block="block", random_state=0).to_numpy().reshape(-1, size)
    assert set(arms.sum(axis=1)) == {size // 2, (size + 1) // 2}
    way = np.unique(arms, axis=0, return_inverse=True)[1].ravel()
    both = np.bincount(n_ways * way[0::2] + way[1::2], minlength=n_ways**2)
    assert len(both) == n_ways**2
    assert stats.chisquare(np.bincount(way)).pvalue > 1e-3 and stats.chisquare(both).pvalue > 1e-3


def test_over_seeds_sets_are_fair_and_independent_even_if_their_ids_are_nearly_alike():
    table = pd.DataFrame({"pair": ["1", "1", "01", "01", "2", "2"]})
    lists = pd.Series([digits(assign(table, pair="pair", random_state=s)) for s in range(240)])
    assert lists.nunique() == 8 and stats.chisquare(lists.value_counts()).pvalue > 1e-3


@pytest.mark.parametrize(("n", "role"), [(20, "pair"), (21, "block")])
def test_the_list_goes_straight_into_an_experiment(n, role):
    table = ploop.datasets.schools()[["school", "pretest", "pass_rate"]][:n]
    number = pair(table, covariates=["pretest"])
    table = table.assign(pair=number, treated=assign(table, pair=number, random_state=1))
    trial = ploop.Experiment.from_long(
        table, outcome="pass_rate", treatment="treated", **{role: "pair"}
    )
    assert (trial.n_pairs, trial.n_units) == (10, n)


def test_the_seed_is_required():
    with pytest.raises(TypeError, match="random_state"):
        assign(listing(), pair="pair")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"pair": "pair", "block": "region"}, "exactly one"),
        ({"pair": "region"}, "more than three rows.*block="),
        ({"block": "score"}, "missing in row 3"),
        ({"pair": "id"}, "only one row in pairs 0, 1"),
        ({"pair": pd.Series([1, 1])}, "table's index"),
        ({"pair": "pair", "random_state": None}, "whole number"),
        ({"pair": "pair", "random_state": np.random.default_rng(0)}, "whole number"),
    ],
)
def test_what_cannot_be_assigned_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        assign(listing().assign(id=range(11)), **{"random_state": 0} | options)


def test_every_digit_of_a_long_seed_counts():
    table = pd.DataFrame({"pair": np.arange(64).repeat(2)})
    seeds = [2**127, 2**127 + 1, 2**127 + 2**64, 2**255 + 2**127, 0]
    assert len({digits(assign(table, pair="pair", random_state=seed)) for seed in seeds}) == 5
