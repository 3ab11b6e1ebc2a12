"""Intervals and p-values for 0/1 outcomes, rare events included."""

import json
from itertools import cycle, product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.stats import proportion
from trials import designs, pairs, world

import ploop
from benchmarks.events_study import enumerate_tables, judge_tables
from ploop import DataWarning, Experiment
from ploop._contrasts import score

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning", "error::RuntimeWarning")
DESIGNS = designs(6) | {"pairs": pairs(24), "strata": world([(1, 0) * 8, (1, 0, 0) * 8])}


def two_by_two(x_t, n_t, x_c, n_c, covariates=()):
    y = np.append(np.arange(n_t) < x_t, np.arange(n_c) < x_c).astype(int)
    noise = np.random.default_rng(0).normal(size=len(y))
    table = {"y": y, "arm": np.repeat([1, 0], [n_t, n_c]), "noise": noise}
    return Experiment.complete(
        table, outcome="y", treatment="arm", covariates=covariates, summary_rows="keep"
    )


def matched(both, only_treated, only_control, neither):
    kinds = [(1, 1), (1, 0), (0, 1), (0, 0)]
    y = np.repeat(kinds, [both, only_treated, only_control, neither], axis=0)
    pair = np.arange(len(y)).repeat(2)
    return Experiment.from_arrays(y.ravel(), [1, 0] * len(y), pair, summary_rows="keep")


def rare(population, in_treated, in_control):
    """A table with this many events in each arm, where the outcome was highest."""
    table = population.table()
    rank = table.groupby("arm").y.rank(ascending=False)
    return table.assign(y=1.0 * (rank <= np.where(table.arm == 1, in_treated, in_control)))


@pytest.mark.parametrize("counts", [(0, 30, 20, 300), (3, 40, 9, 45), (8, 10, 2, 10)])
def test_a_plain_table_has_the_p_value_of_statsmodels(counts):
    result = ploop.estimate(two_by_two(*counts))
    theirs = proportion.score_test_proportions_2indep(*counts, compare="diff")
    assert result.interval_method == "score"
    assert np.allclose([result.statistic, result.p_value], [theirs.statistic, theirs.pvalue])


@pytest.mark.parametrize("counts", [(4, 40, 9, 45), (30, 1000, 5, 1000), (6, 30, 20, 300)])
def test_and_its_interval_for_a_ratio(counts):
    theirs = proportion.confint_proportions_2indep(*counts, method="score", compare="ratio")
    assert np.allclose(ploop.ratio_of_means(two_by_two(*counts)).conf_int(), theirs, rtol=1e-6)


def log_likelihood(counts, treated, control):
    return stats.binom.logpmf(counts[0::2], counts[1::2], [treated, control]).sum()


def likeliest(counts, slope, offset):
    """By search, the control risk p that is likeliest if the treated risk is slope p + offset."""
    return optimize.minimize_scalar(
        lambda p: -log_likelihood(counts, slope * p + offset, p),
        bounds=(max(0, -offset), min(1, (1 - offset) / slope)),
        options={"xatol": 1e-9},
    ).x


@pytest.mark.parametrize("counts", [(4, 40, 9, 45), (30, 1000, 5, 1000), (6, 30, 20, 300)])
def test_each_limit_of_a_difference_is_where_the_score_test_rejects(counts):
    """statsmodels 0.15 cannot be the oracle here: its constrained risks are not the likeliest."""
    x_t, n_t, x_c, n_c = counts
    for limit in ploop.estimate(two_by_two(*counts)).conf_int():
        control = likeliest(counts, 1, limit)
        treated, n = control + limit, n_t + n_c
        variance = (treated * (1 - treated) / n_t + control * (1 - control) / n_c) * n / (n - 1)
        z = (x_t / n_t - x_c / n_c - limit) / np.sqrt(variance)
        assert abs(z) == pytest.approx(stats.norm.ppf(0.975), abs=1e-5)


@pytest.mark.parametrize("counts", [(0, 30, 20, 300), (9, 10, 1, 10), (0, 7, 0, 9), (5, 5, 2, 8)])
def test_the_constrained_risks_maximize_the_likelihood(counts):
    x_t, n_t, x_c, n_c = counts
    seen = score.Risks(x_t / n_t, x_c / n_c, n_t, n_c)

    for difference in (-0.6, -0.02, 0, 0.3):
        found = score.at_difference(seen, difference).control
        assert found == pytest.approx(likeliest(counts, 1, difference), abs=1e-6)
    for ratio in (0.1, 1, 7):
        found = score.at_ratio(seen, ratio).control
        assert found == pytest.approx(likeliest(counts, ratio, 0), abs=1e-6)


def test_an_arm_without_events_is_no_finding_with_or_without_a_useless_covariate():
    for covariates in ([], ["noise"]):
        trial = two_by_two(0, 30, 20, 300, covariates)
        assert 0.1 < ploop.estimate(trial, learner="linear").p_value < 0.25


def test_limits_are_possible_values_and_finite_if_both_arms_have_events():
    assert 0.9 < ploop.estimate(two_by_two(9, 10, 1, 10)).conf_int()[1] < 1
    assert ploop.estimate(two_by_two(285, 300, 15, 300)).conf_int(1 - 1e-12)[1] == 1
    low, high = ploop.ratio_of_means(two_by_two(1, 50, 30, 300)).conf_int()
    assert 0 < low < 0.04 and 1 < high < 1.43
    assert ploop.ratio_of_means(two_by_two(1, 50, 30, 300)).conf_int(0.9999)[0] == 0
    low, high = ploop.ratio_of_means(two_by_two(30, 1000, 3, 1000)).conf_int()
    assert 3 < low < 3.5 and 30 < high < 33


def test_one_event_in_a_small_arm_is_no_finding():
    assert ploop.estimate(two_by_two(1, 50, 0, 200)).p_value > 0.05


@pytest.mark.parametrize(
    "setting",
    [(30, 300, 0.05, 0.05), (50, 200, 0.04, 0.04), (100, 100, 0.02, 0.1), (30, 300, 0.01, 0.01)],
)
def test_exact_coverage(setting):
    coverage = enumerate_tables(*setting)
    assert min(coverage["difference"], coverage["ratio"]) >= 0.94
    assert min(coverage["difference_by_t"], coverage["ratio_by_t"]) < 0.93


@pytest.mark.parametrize(("x_t", "x_c"), [(0, 0), (1, 0), (2, 30), (14, 20), (15, 20), (20, 75)])
def test_the_study_judges_a_table_as_the_public_functions_do(x_t, x_c):
    trial = two_by_two(x_t, 40, x_c, 90)
    result, ratio = ploop.estimate(trial), ploop.ratio_of_means(trial)
    (low, high), (least, most) = result.conf_int(), ratio.conf_int()
    for treated, control in product([0.01, 0.1, 0.3, 0.5], repeat=2):
        judged = judge_tables(score.Risks(x_t / 40, x_c / 90, 40, 90), treated, control)
        assert judged["few"] == (result.interval_method == "score")
        assert judged["difference"] == (low <= treated - control <= high)
        assert judged["ratio"] == (least <= treated / control <= most)


def test_many_events_keep_the_t_interval():
    result = ploop.estimate(two_by_two(15, 100, 30, 100))
    welch = stats.ttest_ind(
        1.0 * (np.arange(100) < 15), 1.0 * (np.arange(100) < 30), equal_var=False
    )
    assert result.interval_method == "t"
    assert np.allclose(result.conf_int(), welch.confidence_interval())
    assert ploop.estimate(two_by_two(14, 100, 30, 100)).interval_method == "score"
    assert ploop.estimate(two_by_two(86, 100, 30, 100)).interval_method == "score"


def test_pairs_that_agree_are_few_events_however_common_the_event():
    result = ploop.estimate(matched(50, 0, 0, 50))
    assert result.interval_method == "score" and result.p_value == 1
    assert np.allclose(result.conf_int(), [-0.038, 0.038], atol=0.001)  # 3.9 in 100 more, or fewer
    mcnemar = (6 - 1) / np.sqrt(6 + 1)
    assert ploop.estimate(matched(40, 6, 1, 53)).statistic == pytest.approx(mcnemar, rel=0.1)
    assert ploop.estimate(matched(40, 15, 10, 35)).interval_method == "t"


@pytest.mark.parametrize(
    ("design", "events"),
    [
        *zip(DESIGNS, cycle([(0, 4), (3, 0), (2, 7)])),
        *product(["pairs", "clusters by person", "unpaired"], [(0, 0), (1000, 0)]),
    ],
    ids=str,
)
def test_every_design_has_possible_limits_that_agree_with_the_p_value(design, events):
    population = DESIGNS[design]
    trial = population.trial(rare(population, *events), summary_rows="keep")
    result, ratio = (f(trial, learner="linear") for f in (ploop.estimate, ploop.ratio_of_means))
    assert (result.interval_method, ratio.interval_method) == ("score", "score")
    assert not ratio.estimate < 0 and ratio.p_value == pytest.approx(result.p_value)
    beside_p = [1 - result.p_value * factor for factor in (0.999, 1.001)]
    for level in (0.2, 0.95, 0.999, *(x for x in beside_p if 0.01 < x < 1 - 1e-9)):
        (low, high), (least, most) = result.conf_int(level), ratio.conf_int(level)
        assert -1 <= low < high <= 1 and 0 <= least < most
        assert low <= np.clip(result.estimate, -1, 1) <= high
        assert (low <= 0 <= high) == (least <= 1 <= most) == (result.p_value >= 1 - level)
    for found in (result, ratio):
        record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
        assert record["interval_method"] == "score" and "score interval" in str(found)
        assert "nan" not in str(found)


def test_a_risk_ratio_with_no_control_events_has_a_lower_limit_and_a_warning():
    with pytest.warns(DataWarning, match="No control had an event"):
        ratio = ploop.ratio_of_means(two_by_two(8, 50, 0, 50))
    low, high = ratio.conf_int()
    assert 1 < low < 8 and ratio.estimate == high == np.inf and not ratio.bounded


def villages():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(20), rng.integers(20, 60, 20))
    people = pd.DataFrame({"village": village, "pair": village // 2, "arm": village % 2})
    people["girl"] = rng.random(len(village)) < 0.5
    return people.assign(y=1 * (rng.random(len(village)) < 0.04 * people.girl))


def test_people_in_clusters_and_their_rates_give_one_interval():
    people, roles = villages(), {"outcome": "y", "treatment": "arm", "pair": "pair"}
    rates = people.groupby(["pair", "arm"]).y.agg(y="mean", n="size").reset_index()
    by_person = ploop.simple_difference(Experiment.from_long(people, cluster="village", **roles))
    by_rate = ploop.simple_difference(Experiment.from_long(rates, size="n", **roles))
    assert by_person.interval_method == "score"
    assert np.allclose(by_person.conf_int(), by_rate.conf_int())
    assert "risk difference" in str(by_person) and "risk difference" not in str(by_rate)


def test_a_subgroup_without_events_has_an_interval_and_joins_the_test():
    roles = {"outcome": "y", "treatment": "arm", "pair": "pair", "cluster": "village"}
    trial = Experiment.from_long(villages(), covariates="girl", **roles)
    result = ploop.subgroups(trial, by="girl", learner="linear")
    boys = result.table.loc[False]
    assert -0.1 < boys.conf_low < -0.01 and 0.01 < boys.conf_high < 0.1 and np.isnan(boys.std_error)
    assert result.interval_methods.tolist() == ["score", "score"] and 0.05 < result.p_value <= 1
    assert [row["interval_method"] for row in result.to_dict()["subgroups"]] == ["score", "score"]


def test_families_and_comparisons_use_the_score_test():
    trial = DESIGNS["pairs"].trial(rare(DESIGNS["pairs"], 0, 4))
    simple = ploop.simple_difference(trial)
    assert simple.conf_int()[0] < simple.estimate - 2.07 * simple.std_error
    table = ploop.compare(trial, learner="linear")
    assert np.allclose(table.loc["Simple difference"], simple.summary().iloc[0])
    assert ((table.conf_high >= 0) == (table.p_value >= 0.05)).all()
    row = ploop.family({"y": trial}, learner="linear", n_resamples=99).iloc[0]
    assert row.conf_low == ploop.estimate(trial, learner="linear").conf_int()[0]


def test_a_ratio_of_effects_on_a_rare_event_agrees_with_the_effect():
    population = DESIGNS["pairs"]
    table = rare(population, 0, 4)
    take_up = population.trial(table.assign(y=table.arm * (table.set % 5 > 0)))
    ratio = ploop.ratio_of_effects(population.trial(table), per=take_up, learner="linear")
    assert ratio.interval_method == "score" and ratio.bounded
    assert ratio.p_value == ploop.estimate(population.trial(table), learner="linear").p_value
    assert ratio.conf_int(1 - ratio.p_value)[1] == pytest.approx(0, abs=1e-8)


def test_the_lost_are_not_people_without_the_event():
    population = DESIGNS["pairs"]
    table = rare(population, 2, 5)
    table.loc[table.index[(table.arm == 1) & (table.y == 0)][:3], "y"] = np.nan
    result = ploop.simple_difference(population.trial(table, missing="keep"))
    assert "2 of 21 treated, 5 of 24 controls" in str(result) and "sample size" not in str(result)
    scores = table.assign(y=table.y * 2.5)
    assert ploop.simple_difference(population.trial(scores, missing="keep")).interval_method == "t"
