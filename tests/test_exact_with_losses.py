"""The randomization test and `family` when units without an outcome are kept."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from trials import pairs, world

import ploop
from ploop import randomization_test
from ploop._analysis.family import analyse_family
from ploop._exact.blinding import blind

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")
EFFECT = 2.5


def kept(w, lost, outcome="y"):
    """The trial in which these units have no outcome."""
    table = w.table()
    unit = table.get("unit", table.index)
    table["y"] = table[outcome].mask(unit.isin(lost))
    return w.trial(table, missing="keep")


@pytest.mark.parametrize(
    "w, lost, options",
    [
        (pairs(4, width=1), [0, 7], {}),
        (pairs(4, width=1, layout="cluster"), [7], {}),
        (
            world([(1, 0, 0), (1, 1, 0), (1, 0)], width=1),
            [1],
            {"learner": "linear", "refit": False},
        ),
        (pairs(4, width=0), [3], {"refit": True}),
    ],
    ids=["pairs", "clusters", "blocks", "refitted"],
)
def test_every_level_is_spent_in_full_and_none_is_exceeded(w, lost, options):
    options = options | {"effect": EFFECT, "alternative": "greater"}
    worlds = [x for _, x in w.but(t=w.c + EFFECT).redraws()]
    tests = [randomization_test(kept(x, lost), **options) for x in worlds]
    for test in tests:
        assert len(test.null_distribution) == len(worlds)
        assert_allclose(*(np.sort(t.null_distribution) for t in (test, tests[0])), atol=1e-9)
    p = np.array([test.p_value for test in tests])
    assert_allclose([(p <= alpha + 1e-12).mean() for alpha in p], p)
    assert len(np.unique(p)) > len(p) / 2


@pytest.mark.parametrize("effect", [-3.0, 3.0])
def test_blinding_keeps_the_lost_and_their_placeholder(effect):
    units = blind(kept(pairs(6), [0, 1, 4, 7])._units, effect).units
    assert units.lost.sum() == 2 and (units.lost == (units.size == 0)).all()
    assert not units.outcome[units.lost].any()


def test_the_interval_moves_with_the_effect_and_not_with_the_outcome_s_origin():
    w, options = pairs(12), {"n_resamples": 199}
    here, moved = (
        randomization_test(kept(x, [0, 5, 11]), **options).conf_int()
        for x in (w, w.but(t=w.t + 1003, c=w.c + 1000))
    )
    assert_allclose(np.subtract(moved, here), 3, atol=np.ptp(here) / 100)


@pytest.mark.parametrize(
    "w",
    [pairs(6), pairs(6, layout="cluster"), world([(1, 0, 0)] * 4)],
    ids=["pairs", "clusters", "blocks"],
)
def test_a_family_that_keeps_its_units_shares_whole_assignments(w):
    trials = {"y": kept(w, [0, 11]), "c": kept(w, [5], outcome="c")}
    found = analyse_family(trials, 1999, {})
    assert found.exact and found.same_units
    own = np.array([randomization_test(trial).p_value for trial in trials.values()])
    assert found.n_assignments == len(randomization_test(trials["y"]).null_distribution)
    assert (found.table["p_adjusted"] >= own - 1e-12).all()
    assert found.table["estimate"].tolist() == [ploop.estimate(t).estimate for t in trials.values()]
