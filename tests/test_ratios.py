import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from trials import SMALL_FOREST, designs, pairs, world

import ploop
from ploop import DataError, DataWarning, Experiment, ratio_of_effects, ratio_of_means
from ploop._errors import collected_warnings

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")
LARGE = designs(6) | {
    "pairs": pairs(24),
    "strata": world([(1, 0) * 16, (1, 0, 0) * 12]),
    "one stratum": world([(1, 0) * 20]),
}


def table_of(population):
    table = population.table()
    willing = np.random.default_rng(1).random(len(table)) < 0.8
    return table.assign(y=table.y + 20, took=1.0 * willing * (table.arm == 1))


def trial_of(population, table, outcome="y", **options):
    with collected_warnings():
        return population.trial(table.assign(y=table[outcome]), **options)


def both(population, table, **options):
    trial, per = (trial_of(population, table, outcome, **options) for outcome in ("y", "took"))
    return {"trial": trial, "per": per}


def numbers(ratio):
    return ratio.summary().to_numpy()


@pytest.mark.parametrize("design", ["clusters by person", "unequal allocation"])
def test_each_arms_mean_is_unbiased(design):
    population, total = designs()[design], 0
    with collected_warnings():
        for chance, redrawn in population.redraws():
            total += chance * ploop.estimate(redrawn.trial(), learner="linear").means.to_numpy()
    truth = [np.average(y, weights=population.size) for y in (population.t, population.c)]
    assert np.allclose(total, truth, rtol=0, atol=1e-10)


def test_the_comparators_means_are_the_raw_ones_and_those_of_ancova():
    population = LARGE["pairs"]
    table, trial = population.table(), population.trial()
    raw = table.groupby("arm").y.mean()[[1, 0]]
    assert np.allclose(ploop.simple_difference(trial).means, raw)
    result = ploop.regression(trial)
    assert np.allclose(result.means, table.y.mean() + np.array([0.5, -0.5]) * result.estimate)


@pytest.mark.parametrize("covariates", [["z0", "z1"], []])
@pytest.mark.parametrize("design", LARGE)
def test_ratios_agree_with_the_estimates_that_they_divide(design, covariates):
    trials = both(LARGE[design], table_of(LARGE[design]), covariates=covariates)
    result, take_up = (ploop.estimate(trial, learner="linear") for trial in trials.values())
    lift = ratio_of_means(trials["trial"], learner="linear")
    assert np.isclose(lift.estimate, result.means["treated"] / result.means["control"])
    ratio = ratio_of_effects(**trials, learner="linear")
    assert np.isclose(ratio.estimate, result.estimate / take_up.estimate)

    for found, null in ((lift, 1), (ratio, 0)):
        assert np.isclose(found.p_value, result.p_value)
        assert np.isclose(found.conf_int(1 - found.p_value), null, atol=1e-5).any()
        assert list(found.summary()) == list(result.summary())


def test_the_default_gives_the_ratio_of_its_own_means():
    for design in ("pairs", "clusters by person", "strata"):
        trial = trial_of(LARGE[design], table_of(LARGE[design]))
        treated, control = ploop.estimate(trial).means
        assert np.isclose(ratio_of_means(trial).estimate, treated / control)


def test_without_covariates_each_limit_is_where_a_paired_t_test_rejects():
    population = LARGE["pairs"]
    table = table_of(population)
    trials = both(population, table, covariates=[])
    treated, control = (table[table.arm == arm].set_index("set") for arm in (1, 0))
    for limit in ratio_of_means(trials["trial"]).conf_int():
        assert np.isclose(stats.ttest_rel(treated.y, limit * control.y).pvalue, 0.05)
    for limit in ratio_of_effects(**trials).conf_int():
        assert np.isclose(stats.ttest_rel(treated.y - limit * treated.took, control.y).pvalue, 0.05)


@pytest.mark.parametrize("design", ["pairs", "mixed blocks", "strata"])
def test_a_model_of_differences_does_not_count_the_level_as_noise(design):
    population = LARGE[design]
    table = table_of(population)
    trial = trial_of(population, table.assign(y=(table.y + 1000) * (1 + table.arm)))
    assert ratio_of_means(trial, learner="linear", method="differences").std_error < 0.2


@pytest.mark.parametrize("design", LARGE)
@pytest.mark.parametrize("learner", ["linear", SMALL_FOREST], ids=["linear", "forest"])
def test_perfect_compliance_gives_the_plain_effect(design, learner):
    table = table_of(LARGE[design]).assign(took=lambda d: 1.0 * (d.arm == 1))
    trials = both(LARGE[design], table)
    ratio = ratio_of_effects(**trials, learner=learner)
    assert np.allclose(numbers(ratio), numbers(ploop.estimate(trials["trial"], learner=learner)))


def test_a_classifier_copes_with_one_sided_take_up():
    population = pairs(14)
    table = table_of(population).assign(y=lambda d: 1.0 * (d.y > d.y.median()))
    options = {"learner": LogisticRegression(), "method": "outcomes"}
    assert ratio_of_effects(**both(population, table), **options).bounded


@pytest.mark.parametrize("design", ["strata", "one stratum"])
def test_the_scores_of_both_outcomes_line_up(design):
    """With tied covariates the two outcomes sort the units in opposite orders."""
    table = table_of(LARGE[design]).assign(z0=lambda d: d.z0 > 0, took=lambda d: -d.y / 2)
    table["took"] -= 5 * table.arm
    table["y"] += 10 * table.arm
    trials = both(LARGE[design], table, covariates=["z0"])
    assert np.allclose(ratio_of_effects(**trials, learner="linear").conf_int(), -2)


@pytest.mark.parametrize("design", LARGE)
def test_the_order_of_rows_changes_nothing(design):
    population = LARGE[design]
    table = table_of(population).assign(y=lambda d: 1.0 * (d.y > 21), z0=lambda d: d.z0 > 0)
    first, second = (
        ratio_of_effects(**both(population, data, covariates=["z0"]), learner="linear")
        for data in (table, table.sample(frac=1, random_state=0))
    )
    assert np.allclose(numbers(first), numbers(second))


@pytest.mark.parametrize(
    ("design", "options"),
    [*((name, {}) for name in LARGE), ("clusters by person", {"estimand": "clusters"})],
)
def test_rows_missing_in_either_trial_leave_both(design, options):
    population = LARGE[design]
    table = table_of(population)
    compared = table.index[table.arm >= 0]
    table.loc[compared[[0, 9]], "y"] = table.loc[compared[[1, 14, 25]], "took"] = np.nan
    with pytest.warns(DataWarning, match="out of both effects"):
        ratio = ratio_of_effects(**both(population, table, **options), learner="linear")
    expected = ratio_of_effects(**both(population, table.dropna(), **options), learner="linear")
    assert np.allclose(numbers(ratio), numbers(expected))
    assert ratio._trial.n_individuals == expected._trial.n_individuals


@pytest.mark.parametrize("design", ["pairs", "clusters by person", "mixed blocks"])
def test_a_unit_that_lacks_either_outcome_is_lost_in_both_if_partners_are_kept(design):
    population = LARGE[design]
    table = table_of(population)
    table.loc[(table.set == 0) & (table.arm == 1), "y"] = np.nan
    table.loc[table.set.isin([1, 5]) & (table.arm == 0), "took"] = np.nan
    with pytest.warns(DataWarning, match="out of both effects"):
        ratio = ratio_of_effects(**both(population, table, missing="keep"), learner="linear")
    table.loc[table[["y", "took"]].isna().any(axis=1), ["y", "took"]] = np.nan
    trials = both(population, table, missing="keep").values()
    effects = [ploop.estimate(trial, learner="linear").estimate for trial in trials]
    assert np.allclose([ratio.numerator, ratio.denominator], effects)


@pytest.mark.parametrize("design", LARGE)
def test_the_means_standard_errors_ignore_the_origin_of_the_outcome(design):
    table = table_of(LARGE[design])
    options = {"learner": "linear"} | ({} if design == "unpaired" else {"method": "differences"})
    near, far = (
        ploop.estimate(trial_of(LARGE[design], data), **options).mean_std_errors
        for data in (table, table.assign(y=table.y + 1000))
    )
    assert (near > 0).all() and np.allclose(near, far)


def test_pairs_from_a_table_in_another_order_are_matched_by_id():
    population = LARGE["pairs"]
    table = table_of(population)
    trials = both(population, table)
    shuffled = trial_of(population, table.sample(frac=1, random_state=0), "took")
    ratio = ratio_of_effects(trials["trial"], per=shuffled, learner="linear")
    assert np.allclose(numbers(ratio), numbers(ratio_of_effects(**trials, learner="linear")))


def test_another_trial_is_refused():
    population = LARGE["pairs"]
    table = table_of(population)
    trial = trial_of(population, table)
    for other in (
        trial_of(population, table.assign(arm=1 - table.arm), "took"),
        trial_of(population, table.assign(arm=1 - table.arm), "took", covariates=[]),
        trial_of(population, table_of(pairs(24, seed=1)), "took"),
        trial_of(population, table, "took", size="n"),
        Experiment.unpaired(table, outcome="took", treatment="arm"),
    ):
        with pytest.raises(DataError, match="same design"):
            ratio_of_effects(trial, per=other)
    with pytest.raises(DataError, match="must be an Experiment"):
        ratio_of_effects(trial, per="took")
    with pytest.raises(DataError, match="same for every unit"):
        ratio_of_effects(**both(population, table.assign(took=0.0)))


@pytest.mark.parametrize("in_control", [0, 1, 2])
def test_a_weak_denominator_gives_an_unbounded_interval_and_says_so(in_control):
    population = LARGE["pairs"]
    table = table_of(population)
    table["took"] = 1.0 * np.where(table.arm == 1, table.set < 2, table.set >= 24 - in_control)
    with pytest.warns(DataWarning, match="unbounded"):
        ratio = ratio_of_effects(**both(population, table, covariates=[]))
    assert ratio.conf_int() == (-np.inf, np.inf) and not ratio.bounded
    assert "unbounded" in str(ratio) and "unbounded" in ratio._repr_html_()
    assert json.loads(json.dumps(ratio.to_dict(), allow_nan=False))["conf_high"] is None


def test_an_outcome_that_is_mostly_zero():
    population = LARGE["pairs"]

    def events(treated, control):
        table = population.table()
        table["y"] = 2.0 * np.where(table.arm == 1, table.set < treated, table.set >= 24 - control)
        return trial_of(population, table, covariates=[])

    assert ratio_of_means(events(1, 10)).conf_int()[0] == 0
    with pytest.warns(DataWarning, match="unbounded"):
        low, high = ratio_of_means(events(15, 2)).conf_int()
    assert 1 < low < 7.5 and high == np.inf
    with pytest.warns(DataWarning, match="zero for every treated"):
        ratio_of_means(events(0, 10))
    with pytest.raises(DataError, match="zero for every control"):
        ratio_of_means(events(5, 0))


def test_the_risk_ratio_for_sanitation_is_near_the_published_one(shared, reference):
    published = reference["wash"]["diarrhoea_ratio"]
    data = pd.read_csv(shared / "data" / "wash_diarrhoea.csv")
    design = {"block": "block", "cluster": "clusterid", "treated": "Sanitation"}
    with collected_warnings():
        trial = Experiment.from_long(data, outcome="diar7d", treatment="tr", **design)
    ratio = ratio_of_means(trial)
    assert np.allclose(
        [ratio.estimate, *ratio.conf_int()],
        [published["estimate"], *published["interval"]],
        atol=0.05,
    )
