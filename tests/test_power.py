"""`design.power`: textbook answers, no help from copies, and refusals."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import optimize, stats

from ploop import DataError, DataWarning, estimate, simple_difference
from ploop._design.resampling import DESIGNS, Pilot, as_trial, draw_pairs, simulate
from ploop._design.thresholds import detection, first_true
from ploop.design import power

pytestmark = pytest.mark.filterwarnings("error")
QUICK = {"outcome": "y", "effect": 0.5, "n_pairs": [6], "n_draws": 10, "learner": "linear"}


def pilot(n, slope=0.0):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, n))
    return pd.DataFrame({"x": x, "noise": noise, "y": slope * x + rng.normal(size=n)})


def as_arrays(table, effect):
    covariates = table[["x", "noise"]].to_numpy()
    return Pilot(table["y"].to_numpy(), covariates, covariates, np.arange(len(table)) % 3, effect)


def analyses(arrays, n_pairs, learner):
    """The estimate, standard error and degrees of freedom of one trial in each design."""
    (trial,) = simulate(arrays, [n_pairs], learner, 0, 0)
    found = [trial.analyse(design, arrays.effect) for design in DESIGNS]
    return np.array([[each.estimate, np.sqrt(each.variance), each.df] for each in found])


def textbook(effect, sd, n, df):
    shift, critical = effect / (sd * np.sqrt(2 / n)), stats.t.isf(0.025, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift)


@pytest.mark.parametrize("effect", [0, -0.6])
def test_normal_outcomes_without_covariates_follow_the_noncentral_t(effect):
    table = pilot(80)
    found = power(table, outcome="y", effect=effect, n_pairs=[8, 60], n_draws=300).table
    for (n, design), row in found.iterrows():
        trial = table["y"].std(), n, 2 * n - 2 if design == "no pairing" else n - 1
        assert abs(row["power"] - textbook(effect, *trial)) < 3.5 * row["power_mc"]
        least = optimize.brentq(lambda e, trial=trial: textbook(e, *trial) - 0.8, 0, 2)
        expected = -least if effect < 0 else least
        assert abs(row["detectable_effect"] - expected) < 3.5 * row["detectable_effect_mc"]


RARE = {"y": np.arange(1000) < 50}


def test_a_rate_is_simulated_with_the_variance_that_the_effect_gives_it():
    found = power(RARE, outcome="y", effect=0.094, n_pairs=100, n_draws=200).table
    sd = np.sqrt((0.05 * 0.95 + 0.144 * 0.856) / 2)
    assert (abs(found["power"] - textbook(0.094, sd, 100, 198)) < 3.5 * found["power_mc"]).all()
    assert (abs(found["detectable_effect"] - 0.122) < 3.5 * found["detectable_effect_mc"]).all()


def test_the_detectable_risk_difference_owes_nothing_to_the_size_of_the_planned_effect():
    table = pilot(40, slope=1).assign(y=lambda t: 1 * (t["y"] > 1))
    options = QUICK | {"covariates": ["x"], "n_pairs": [20]}
    small, large = (power(table, **options | {"effect": e}).table for e in (0.01, 0.7))
    assert small["detectable_effect"].equals(large["detectable_effect"])
    assert small["detectable_effect"].between(0.2, 1 - table["y"].mean()).all()


@pytest.mark.parametrize("flip", [False, True])
def test_a_rate_that_cannot_move_far_enough_has_no_detectable_effect(flip):
    options = QUICK | {"effect": 0.03 if flip else -0.03, "n_pairs": [30, 400]}
    found = power({"y": RARE["y"] ^ flip}, **options)
    assert found.table.loc[30, "detectable_effect"].isna().all()
    assert (found.table.loc[400, "detectable_effect"] / options["effect"]).between(0.5, 5 / 3).all()
    assert "none" in str(found) and f"rate of {int(flip)} among" in str(found)
    plt.close(found.plot("detectable_effect").figure)


@pytest.mark.parametrize("learner", ["linear", "auto"])
def test_a_threshold_is_where_the_user_s_own_p_value_crosses_the_level(learner):
    table = pilot(120, slope=1).assign(y=lambda t: 1.0 * (t["y"] > 1.5))
    (trial,) = simulate(as_arrays(table, effect=0.2), [30], learner, 0, 0)
    _, (_, paired), (_, adjusted) = detection(trial, alpha=0.05)

    def shown(effect):
        return as_trial(trial.pilot.reveal(*trial.rounds[0].paired, effect))

    before, at = (simple_difference(shown(paired + step)).p_value for step in (-1e-9, 0))
    assert before > 0.05 >= at
    before, at = (estimate(shown(adjusted + step), learner=learner).p_value for step in (-1e-9, 0))
    assert before > 0.05 >= at


def test_the_search_finds_the_first_from_any_guess():
    for first in range(10):
        assert {first_true(lambda k, f=first: k >= f, 9, guess) for guess in range(11)} == {first}


def test_no_trial_holds_a_unit_twice_or_pairs_across_levels():
    arrays = as_arrays(pilot(20), effect=0.0)
    for seed in range(10):
        y = draw_pairs(arrays, arrays.most_pairs, np.random.default_rng(seed)).units.outcome
        who = np.array([arrays.outcome.tolist().index(value) for value in y])
        assert len(set(who)) == len(who) == 18
        assert (who[0::2] % 3 == who[1::2] % 3).all()


class Memorizer:
    """Predicts a unit that it has seen before perfectly, and any other as zero."""

    def fit(self, X, y):
        self.seen = dict(zip(map(tuple, np.asarray(X)[:, :2]), y, strict=True))
        return self

    def predict(self, X):
        return np.array([self.seen.get(tuple(row), 0.0) for row in np.asarray(X)[:, :2]])


def test_a_learner_that_memorizes_gains_nothing_in_a_trial_far_larger_than_the_pilot():
    _, paired, adjusted = analyses(as_arrays(pilot(12), effect=0.0), 48, Memorizer())
    assert adjusted[0] == pytest.approx(paired[0])
    assert adjusted[1] == pytest.approx(paired[1], rel=0.1)


@pytest.mark.parametrize("learner", ["linear", "auto"])
def test_another_effect_moves_the_estimates_and_not_their_errors(learner):
    table = pilot(30, slope=1)
    none, some = (analyses(as_arrays(table, e), 12, learner) for e in (0.0, 3.0))
    np.testing.assert_allclose(some - none, [[3, 0, 0]] * 3, atol=0.02)


def test_pairing_on_a_predictor_helps_and_p_loop_recovers_one_that_the_pairs_ignored():
    options = QUICK | {"covariates": ["x"], "n_pairs": 20, "n_draws": 60}
    matched, ignored = (
        power(pilot(300, slope=3), pair_on=name, **options).table["detectable_effect"].to_numpy()
        for name in ("x", "noise")
    )
    assert matched[1] < 0.6 * matched[0]
    assert ignored[1] > 0.7 * ignored[0] and ignored[2] < 0.6 * ignored[0]


def test_only_the_seed_changes_the_answer():
    table, options = pilot(21, slope=1), QUICK | {"covariates": ["x"]}
    expected = power(table, **options).table
    assert power(table.sample(frac=1, ignore_index=True), **options).table.equals(expected)
    assert power(table, **options | {"n_pairs": [15, 6]}).table[:3].equals(expected)
    with parallel_config(backend="threading"):
        assert power(table, n_jobs=2, **options).table.equals(expected)
    assert not power(table, random_state=1, **options).table.equals(expected)


def test_the_result_shows_the_outcomes_name_as_text(capsys):
    name = "<b>$x_$"
    table = pilot(20).rename(columns={"y": name})
    found = power(table, **QUICK | {"outcome": name, "n_pairs": [6, 30]}, progress=True)
    assert "trials" in capsys.readouterr().err
    assert name in str(found) and "From 30 pairs on" in str(found)
    assert name not in found._repr_html_() and "&lt;b&gt;$x_$" in found._repr_html_()
    ax = found.plot("detectable_effect")
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    assert {text.get_text() for text in ax.texts} >= set(found.pairs_needed)
    drawn = ax.containers[0].lines[0].get_ydata()
    assert list(drawn) == found.table["detectable_effect"][::3].tolist()


def test_units_without_an_outcome_are_left_out_with_a_warning():
    table = pilot(22)
    with pytest.warns(DataWarning, match="2 of 22 units.*rows 20, 21"):
        found = power(table.assign(y=table["y"][:20]), **QUICK)
    assert found.table.equals(power(table[:20], **QUICK).table)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pilot(9), {}, "only 4 of the 5 pairs"),
        (pilot(20).assign(y=3.5), {}, "only one value"),
        (pilot(20).assign(y=[0, 1] * 10), {"effect": 10}, "as a fraction"),
        (pilot(20), {"covariates": ["y"]}, "outcome"),
        (pilot(20), {"pair_on": ["y"]}, "outcome"),
        (pilot(20), {"effect": [1, 2]}, "one finite number"),
        (pilot(20), {"n_pairs": [2]}, "3 or more"),
        (pilot(20), {"n_pairs": []}, "at least one"),
        (pilot(20), {"n_pairs": 10**9}, "limit of 500"),
        (pilot(20), {"n_draws": 10**9}, "limit of 100,000"),
        (pilot(20), {"alpha": 5}, "fraction"),
        (pilot(20), {"alpha": 0.95}, "above alpha"),
        (pilot(20), {"learner": "lineal"}, "Did you mean 'linear'"),
    ],
)
def test_what_cannot_be_simulated_is_refused(table, options, message):
    with pytest.raises(DataError, match=message):
        power(table, **QUICK | options)


def test_the_pilot_is_read_as_a_trial_is():
    table = pilot(20).assign(y=[0, 1, 1, 0] * 5)
    words = table.assign(y=table["y"].map({0: "stayed", 1: "left"}))
    options = QUICK | {"effect": 0.2}
    assert power(words, event="left", **options).table.equals(power(table, **options).table)
    with pytest.warns(DataWarning, match="duplicated rows"):
        power(pd.concat([pilot(20)] * 2), **QUICK)
    with pytest.warns(DataWarning, match="-999.*missing_codes"):
        power(pilot(20).assign(y=lambda t: t["y"].mask(t.index < 2, -999)), **QUICK)
