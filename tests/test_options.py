"""Bad options and degenerate data get a clear answer; and what a `Result` promises."""

import dataclasses
import json
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from trials import METHODS, SMALL_FOREST, Neighbours, designs, numbers, pairs

import ploop
from ploop import DataError, DataWarning

WORLD = pairs(12)
TRIAL = WORLD.trial()
ENTRIES = [ploop.estimate, ploop.compare, ploop.covariance_terms, ploop.randomization_test]
BUILT_IN = ["auto", "linear", SMALL_FOREST]


def refused(text):
    return pytest.raises(DataError, match=re.escape(text))


@pytest.mark.parametrize("function", ENTRIES)
@pytest.mark.parametrize(
    "options, message",
    [
        ({"lerner": "linear"}, "Did you mean 'learner'?"),
        ({"njobs": 2}, "Did you mean 'n_jobs'?"),
        ({"seed": 2}, "'seed' is not an option. The options are"),
        ({"learner": "Forrest"}, "Did you mean 'forest'?"),
        ({"interpolation": "nest"}, "Did you mean 'nested'?"),
        ({"variance": "byposition"}, "Did you mean 'by_position'?"),
        ({"encoding": "mean-diff"}, "Did you mean 'mean_diff'?"),
        ({"arms": "seperate"}, "Did you mean 'separate'?"),
        ({"arms": None}, "arms=None is not one of"),
        ({"learner": None}, "learner=None cannot predict"),
        ({"learner": StandardScaler()}, "cannot predict"),
        ({"learner": Neighbours}, "write Neighbours()"),
        ({"learner": LogisticRegression()}, "the outcome is not 0/1"),
        ({"folds": 1}, "folds=1 must be a whole number, 2 or more"),
        ({"folds": 2.5}, "folds=2.5 must be a whole number"),
        ({"folds": 13}, "more than the 12 pairs"),
        ({"random_state": -1}, "random_state=-1 must be a whole number"),
        ({"random_state": None}, "random_state=None must be a whole number"),
        ({"n_jobs": 0}, "n_jobs=0 must be a number of workers"),
        ({"progress": "no"}, "must be True or False"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options(function, options, message):
    with refused(message):
        function(TRIAL, **options)


def test_other_bad_arguments():
    with refused("Did you mean 'differences'?"):
        ploop.estimate(TRIAL, method="difference")
    with refused("covariance='no' must be True or False"):
        ploop.estimate(TRIAL, covariance="no")
    with refused("pair_means='no' must be True or False"):
        ploop.regression(TRIAL, pair_means="no")
    with refused("takes no method="):
        ploop.compare(TRIAL, method="outcomes")
    with refused("level=95 must be a fraction"):
        ploop.simple_difference(TRIAL).conf_int(95)
    with refused("SVC has no predict_proba"):
        ploop.estimate(WORLD.trial(WORLD.table().assign(y=WORLD.y > 1)), learner=SVC())


@pytest.mark.parametrize("function", [*ENTRIES, ploop.simple_difference, ploop.regression])
def test_a_table_in_place_of_a_trial(function):
    with refused("Experiment.from_long"):
        function(WORLD.table())


@pytest.mark.parametrize(
    "name, value",
    [
        ("n_trees", 0),
        ("n_trees", 1.5),
        ("min_split", 1),
        ("max_features", 2),
        ("max_features", "sqrt"),
    ],
)
def test_bad_forest_settings(name, value):
    with refused(f"{name}={value!r} must be"):
        ploop.Forest(**{name: value})


@pytest.mark.parametrize(
    "design, options, cure",
    [
        *[(d, {"variance": "by_position"}, "Use variance='auto'") for d in designs()],
        *[(d, {"interpolation": "by_position"}, "Use interpolation='nested'") for d in designs()],
        ("mixed blocks", {"encoding": "concat"}, "Use encoding='mean_diff'"),
        ("unpaired", {"encoding": "concat"}, "Use encoding='mean_diff'"),
        ("unpaired", {"method": "differences"}, "Use method='outcomes'"),
    ],
)
def test_options_that_mean_nothing_for_a_design(design, options, cure):
    with refused(cure):
        ploop.estimate(designs(2)[design].trial(), **options)


@pytest.mark.parametrize("design", designs())
def test_the_regressions_are_for_pairs_of_individuals(design):
    trial = designs(2)[design].trial()
    with refused("defined only for pairs"):
        ploop.regression(trial)
    with pytest.warns(DataWarning) as caught:
        table = ploop.compare(trial, learner=SMALL_FOREST)
    assert sum("is left out" in str(warning.message) for warning in caught) == 2
    assert len(table) == (2 if design == "unpaired" else 4) and np.isfinite(table).all(axis=None)


def test_positions_in_a_file_sorted_by_arm():
    trial = WORLD.trial(WORLD.table().sort_values("arm"))
    for function in (ploop.estimate, ploop.randomization_test):
        with pytest.raises(DataError, match="control unit comes first.*variance='pooled'"):
            function(trial, learner="linear", variance="by_position")
    with pytest.warns(DataWarning, match="Use interpolation='nested'"):
        result = ploop.estimate(trial, learner="linear", interpolation="by_position")
    assert np.isfinite(numbers(result)).all()


def test_too_few_pairs():
    with refused("at least 2 complete pairs"):
        pairs(1, width=0).trial()
    assert ploop.estimate(pairs(2, width=0).trial()).df == 1
    with refused("needs at least 3 pairs"):
        ploop.estimate(pairs(2).trial())
    with refused("2 covariate columns in 3 pairs"):
        ploop.regression(pairs(3).trial())


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize("learner", [*BUILT_IN, Neighbours()], ids=str)
def test_the_smallest_trials_that_can_be_adjusted(learner):
    for trial in (pairs(3).trial(), pairs(3, layout="size").trial()):
        for options in ({}, {"folds": 2}, {"covariance": True}, {"interpolation": "loo"}):
            result = ploop.estimate(trial, learner=learner, **options)
            assert np.isfinite(result.summary()).all(axis=None)


def test_crowded_least_squares_points_to_auto():
    trial = pairs(22, width=5).trial()
    with warnings.catch_warnings(action="error"):
        ploop.estimate(trial, learner="linear")
    with pytest.warns(DataWarning, match="11 coefficients to 11 .*'auto'.*More folds"):
        ploop.estimate(trial, learner="linear", folds=2)
    with pytest.warns(DataWarning, match="11 coefficients to 11 .*'auto'"):
        ploop.estimate(pairs(12, width=5).trial(), learner="linear", method="differences")


@pytest.mark.parametrize("effect", [0.0, 0.3])
@pytest.mark.parametrize("learner", BUILT_IN, ids=str)
def test_identical_differences(learner, effect):
    trial = WORLD.but(c=WORLD.group / 10, t=WORLD.group / 10 + effect).trial()
    std_errors = {}
    for method in METHODS:
        with pytest.warns(DataWarning, match="differences are identical"):
            result = ploop.estimate(trial, learner=learner, method=method)
        std_errors[method] = result.std_error
        assert result.summary().notna().all(axis=None) and result.pairs.notna().all(axis=None)
        assert "nan" not in repr(result) and json.dumps(result.to_dict(), allow_nan=False)
        if method != "outcomes" and learner == "auto":  # it shrinks each pair's intercept
            assert abs(result.estimate - effect) < result.std_error < std_errors["outcomes"]
        elif method != "outcomes":
            assert [result.estimate, result.std_error] == pytest.approx([effect, 0], abs=1e-6)


@pytest.mark.parametrize("effect, p_value", [(0.0, 1), (0.3, 0)])
@pytest.mark.parametrize("function", [ploop.simple_difference, ploop.regression])
def test_identical_differences_in_the_comparators(function, effect, p_value):
    with pytest.warns(DataWarning, match="variance is zero"):
        result = function(WORLD.but(c=WORLD.group / 10, t=WORLD.group / 10 + effect).trial())
    assert (result.variance, result.p_value) == (0, p_value)
    assert result.conf_int() == pytest.approx((effect, effect))


class Fussy(Neighbours):
    """Goes wrong when it is asked about the pair named "lime"."""

    def __init__(self, answer=None):
        self.answer = answer

    def predict(self, x):
        lime = np.isin(x[:, 0], WORLD.z[WORLD.group == 4, 0])
        if lime.any() and self.answer is None:
            raise ZeroDivisionError("out of range")
        return np.where(lime, self.answer or 0, super().predict(x))


def named_pairs():
    table = WORLD.table()
    return WORLD.trial(table.assign(set=table.set.astype(str).replace("4", "lime")))


def test_a_failing_learner_names_the_pair_and_the_cause():
    with pytest.raises(DataError, match="Fussy.*'lime'.*ZeroDivisionError: out of range"):
        ploop.estimate(named_pairs(), learner=Fussy())


@pytest.mark.parametrize("answer", [np.nan, np.inf])
@pytest.mark.parametrize("options", [{}, {"method": "outcomes"}, {"folds": 3}], ids=str)
def test_a_learner_that_predicts_nan_names_the_pair(options, answer):
    with refused("NaN or infinity for pair 'lime'."):
        ploop.estimate(named_pairs(), learner=Fussy(answer), **options)


def test_a_learner_of_one_s_own():
    class Zero:
        def __init__(self, extra=0):
            self.extra = extra

        def leave_out(self, task):
            return np.zeros(len(task.queries) + self.extra), np.zeros(
                (task.n_groups, len(task.watched))
            )

    result = ploop.estimate(TRIAL, learner=Zero())
    assert result.estimate == pytest.approx(ploop.simple_difference(TRIAL).estimate)
    assert result.weights.tolist() == [0.5, 0.5]  # the candidates agree
    with refused("leave_out must return shapes"):
        ploop.estimate(TRIAL, learner=Zero(extra=1))


def test_quadratic_work_is_refused_with_its_limit():
    large, middling = pairs(2001).trial(), pairs(501).trial()
    with refused("The limit is 2,000 pairs"):
        ploop.covariance_terms(large, learner="linear", method="outcomes")
    with refused("500 for a mixture"):
        ploop.estimate(middling, covariance=True)
    with refused("125,250 refits of each model. The limit is 500 folds"):
        ploop.estimate(middling, learner=Neighbours(), folds=501)


@pytest.fixture(scope="module")
def result():
    """From a table with markup in its names, dates as ids, and a pair to drop."""
    table = WORLD.table().rename(columns={"y": "<i>y</i>", "z0": "<u>z"})
    table["arm"] = np.where(table.arm, "<script>", "a&b")
    table["set"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.set, unit="D")
    design = {"treatment": "arm", "pair": "set", "treated": "<script>", "covariates": "<u>z"}
    with pytest.warns(DataWarning, match="Dropped 1 of 12"):
        trial = ploop.Experiment.from_long(table[1:], outcome="<i>y</i>", **design)
    return ploop.estimate(trial)


def test_a_result_s_numbers_follow_student_s_t(result):
    t = stats.t(10, result.estimate, np.sqrt(result.variance))
    low, high = t.interval(0.95)
    expected = {
        "estimate": result.estimate,
        "std_error": np.sqrt(result.variance),
        "statistic": result.estimate / result.std_error,
        "df": 10,
        "p_value": 2 * min(t.cdf(0), t.sf(0)),
        "conf_low": low,
        "conf_high": high,
    }
    assert list(result.summary()) == list(expected) and result.n_pairs == 11
    assert result.summary().iloc[0].to_dict() == pytest.approx(expected)
    assert result.conf_int(0.8) == pytest.approx(t.interval(0.8))


def test_a_result_s_table_adds_up(result):
    table = result.pairs
    assert np.allclose(table.residual, table.difference - table.imputed_difference)
    assert np.allclose(table.adjustment, (table.imputed_difference - table.imputed_reversed) / 2)
    assert table.effect.mean() == pytest.approx(result.estimate)
    assert (table.residual**2).sum() / 11**2 * 10 / 11 == pytest.approx(result.variance)
    weights = table.filter(like="weight")
    assert (weights >= 0).all(axis=None) and np.allclose(weights.sum(axis=1), 1)
    assert np.allclose(weights.mean(), result.weights)
    extra = 11 * (table.difference.var() / 11 / result.variance - 1)
    assert f"with {extra:.0f} more pairs" in repr(result)


def test_a_result_is_frozen(result):
    for name in ("estimate", "std_error", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, name, 0)
    before = result.to_dict()
    dropped, weights = result.dropped, result.weights
    dropped["rows"], weights[:] = 99, 0
    result.to_dict()["weights"].clear()
    assert result.to_dict() == before


def test_a_result_survives_pickle_and_json(result):
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert_frame_equal(copy.pairs, result.pairs)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain == result.to_dict() and plain["std_error"] == result.std_error
    assert plain["dropped"][0]["id"].startswith("2020-01-01")


def test_a_result_escapes_the_user_s_text(result):
    page = result._repr_html_()
    assert not re.search("<(i|u|script)>", page)
    assert all(text in page for text in ("&lt;i&gt;y", "&lt;script&gt;", "a&amp;b"))
    assert "'<script>' (treated)" in repr(result)
