"""`attrition`: the test of equal loss, the bounds worked by hand, and the tipping point."""

import json
import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ploop
from ploop import DataError, DataWarning, Experiment
from ploop._errors import collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")

NAN = np.nan
COLUMNS = {"outcome": "y", "treatment": "arm"}


def pairs(treated, control, **options):
    return Experiment.from_wide({"t": treated, "c": control}, outcome=("t", "c"), **options)


def table(arms=(1, 0), n_sets=24, people=1, effect=3.0):
    """A trial in which every seventh row has no outcome, and nor does the whole first unit."""
    rng = np.random.default_rng(0)
    arm = rng.permuted(np.tile(arms, (n_sets, 1)), axis=1).ravel()
    unit = np.repeat(np.arange(len(arm)), 1 + np.arange(len(arm)) % people)
    z = rng.normal(size=len(unit))
    y = 10 + z + effect * arm[unit] + rng.normal(size=len(unit))
    data = pd.DataFrame({"set": unit // len(arms), "unit": unit, "arm": arm[unit], "z": z})
    lost = (data.index % 7 == 3) | (unit == 0)
    return data.assign(full=y, y=np.where(lost, NAN, y), n=rng.integers(5, 40, len(unit)))


def long(data, **options):
    return Experiment.from_long(data, covariates="z", **COLUMNS | options)


def unmatched(constructor, **design):
    return lambda data, **rule: constructor(data, covariates="z", **COLUMNS | design | rule)


def wide(data, **rule):
    columns = {
        f"{name}{arm}": data.loc[data["arm"] == arm, name].to_numpy()
        for name, arm in product((rule.pop("outcome", "y"), "z"), (1, 0))
    }
    outcome, covariates = list(columns)[:2], {"z": ("z1", "z0")}
    return Experiment.from_wide(columns, outcome=outcome, covariates=covariates, **rule)


DESIGNS = {
    "pairs": (table(), unmatched(Experiment.from_long, pair="set")),
    "wide": (table(), wide),
    "blocks": (table((1, 0, 0)), unmatched(Experiment.from_long, block="set")),
    "strata": (table((1, 0, 0) * 6, 3), unmatched(Experiment.from_long, block="set")),
    "arms": (table((1, 0, 2)), unmatched(Experiment.from_long, block="set", treated=1, control=0)),
    "clusters": (table(people=3), unmatched(Experiment.from_long, pair="set", cluster="unit")),
    "each cluster once": (
        table(people=3),
        unmatched(Experiment.from_long, pair="set", cluster="unit", estimand="clusters"),
    ),
    "sizes": (table(), unmatched(Experiment.from_long, pair="set", size="n")),
    "complete": (table(), unmatched(Experiment.complete)),
    "complete clusters": (table(people=3), unmatched(Experiment.complete, cluster="unit")),
    "unpaired": (table((1, 0, 0)), unmatched(Experiment.unpaired, p=1 / 3)),
}


def attrition(trial, **options):
    return ploop.attrition(trial, **{"learner": "linear"} | options)


def findings(result):
    provenance = ("arguments", "fingerprint")
    return {key: value for key, value in result.to_dict().items() if key not in provenance}


@pytest.mark.parametrize("design", DESIGNS)
def test_either_rule_gives_both_estimates_and_the_same_answers(design):
    data, build = DESIGNS[design]
    trials = [build(data, missing=rule) for rule in ("drop", "keep")]
    dropping, keeping = (attrition(trial, bounds=(0, 30)) for trial in trials)
    direct = pd.concat([ploop.estimate(trial, learner="linear").summary() for trial in trials])
    assert_allclose(dropping.table[direct.columns], direct, rtol=1e-12)
    assert findings(dropping) == findings(keeping)
    assert "assumes" in repr(keeping) and "<table" in keeping._repr_html_()

    record = json.loads(json.dumps(keeping.to_dict(), allow_nan=False))
    assert ploop.attrition(trials[1], **record["options"]).to_dict() == record


@pytest.mark.parametrize("design", DESIGNS)
def test_the_worst_case_is_the_simple_difference_of_the_filled_table(design):
    data, build = DESIGNS[design]
    result = attrition(build(data), bounds=(0, 30))
    for side, (treated, control) in enumerate([(0, 30), (30, 0)]):
        extreme = pd.Series(np.where(data["arm"] == 1, treated, control))
        filled = ploop.simple_difference(build(data.assign(y=data["y"].fillna(extreme))))
        assert_allclose(result.worst_case[side], filled.estimate)
        assert_allclose(result.worst_case_interval[side], filled.conf_int()[side])


@pytest.mark.parametrize("design", DESIGNS)
def test_without_losses_everything_is_the_plain_answer(design):
    data, build = DESIGNS[design]
    trial = build(data, outcome="full")
    with collected_warnings() as messages:
        result = attrition(trial, bounds=(0, 30))
    simple = ploop.simple_difference(trial)
    assert_allclose([result.trimming_bounds, result.worst_case], simple.estimate)
    assert_allclose([result.trimming_interval, result.worst_case_interval], [simple.conf_int()] * 2)
    assert (result.p_value, result.tipping_point, messages) == (1, -np.inf, [])
    assert result.table["estimate"].nunique() == 1 and "nobody" in repr(result)


def test_bounds_by_hand_in_pairs():
    # Five treated are seen and three controls, whose mean is 3: keep 2, 4, 6 or else 6, 8, 10.
    treated, control = [2, 4, 6, 8, 10, NAN], [1, 3, 5, NAN, NAN, NAN]
    result = attrition(pairs(treated, control), bounds=(0, 10))
    assert_allclose(result.trimming_bounds, (4 - 3, 8 - 3))
    assert_allclose(result.worst_case, ((30 + 0 - 9 - 30) / 6, (30 + 10 - 9 - 0) / 6))
    assert result.lost.to_numpy().tolist() == [[6, 1, 1 / 6], [6, 3, 0.5]]

    swapped = attrition(pairs(control, treated), bounds=(0, 10))
    assert_allclose(swapped.trimming_bounds, (-5, -1))
    assert_allclose(swapped.trimming_interval, -np.array(result.trimming_interval)[::-1])


def test_bounds_by_hand_with_unequal_allocation():
    # In block a, the treated unit stands for 4 and each control for 4/3; in b, 4/3 and 4.
    data = {"set": list("aaaabbbb"), "arm": [1, 0, 0, 0, 1, 1, 1, 0]}
    data["y"] = [9, 2, 5, NAN, 1, 4, 7, 3]
    result = attrition(Experiment.from_long(data, block="set", **COLUMNS), bounds=(0, 10))
    control = (2 + 5 + 3 * 3) / 5  # in thirds of 4: five of six are seen
    low, high = (1 + 4 + 7 + 2 * 9) / 5, (4 + 7 + 3 * 9) / 5  # the 9 is trimmed in part
    assert_allclose(result.trimming_bounds, (low - control, high - control))
    assert_allclose(result.worst_case, ((39 - 16 - 10) / 6, (39 - 16) / 6))


def test_bounds_by_hand_trim_people_and_not_clusters():
    data = {"set": list("aaaaabbbbb"), "unit": list("pppqqrrsss")}
    data |= {"arm": [1, 1, 1, 0, 0, 1, 1, 0, 0, 0], "y": [1, 5, 9, 2, NAN, 4, 6, 1, 2, 3]}
    options = {"pair": "set", "cluster": "unit", **COLUMNS}
    result = attrition(Experiment.from_long(data, **options))
    assert_allclose(result.trimming_bounds, (16 / 4 - 2, 24 / 4 - 2))

    # Each cluster once, in sixths: 2, 2, 2, 3, 3 for the treated, and 3, 2, 2, 2 of 12 seen.
    result = attrition(Experiment.from_long(data, estimand="clusters", **options))
    low, high = (2 * 1 + 3 * 4 + 2 * 5 + 2 * 6) / 9, (2 * 4 + 2 * 5 + 3 * 6 + 2 * 9) / 9
    assert_allclose(result.trimming_bounds, (low - 2, high - 2))


def test_the_trimming_interval_agrees_with_the_bootstrap():
    rng, n = np.random.default_rng(0), 1000
    seen = rng.random((2, n)) < [[0.9], [0.7]]
    treated, control = np.where(seen, rng.normal(size=(2, n)) + rng.normal(size=n), NAN)

    def lower_bound(rows):
        t, c = (y[rows][~np.isnan(y[rows])] for y in (treated, control))
        return np.sort(t)[: len(c)].mean() - c.mean()

    result = attrition(pairs(treated, control))
    spread = np.std([lower_bound(rng.integers(n, size=n)) for _ in range(2000)])
    assert_allclose(result.trimming_bounds[0], lower_bound(np.arange(n)))
    assert_allclose(result.trimming_bounds[0] - result.trimming_interval[0], 1.96 * spread, 0.1)


def test_equal_loss_is_mcnemar_in_pairs_and_fisher_without():
    data = table()
    data["y"] = data["y"].mask((data["arm"] == 1) & (data["set"] % 3 == 0))
    lost = data.assign(lost=data["y"].isna()).pivot(index="set", columns="arm", values="lost")
    alone = [int((lost[arm] & ~lost[1 - arm]).sum()) for arm in (1, 0)]
    mcnemar = stats.binomtest(alone[0], sum(alone)).pvalue
    fisher = stats.fisher_exact(pd.crosstab(data["arm"], data["y"].isna())).pvalue
    assert_allclose(attrition(long(data, pair="set")).p_value, mcnemar)
    assert_allclose(attrition(Experiment.complete(data, **COLUMNS)).p_value, fisher)
    assert_allclose(attrition(Experiment.unpaired(data, **COLUMNS)).p_value, fisher)


def test_equal_loss_in_unequal_blocks_is_the_share_of_assignments():
    arm = np.array([1, 0, 0, 0, 0, 1, 1, 1, 0, 0, 1, 0])
    lost = np.isin(np.arange(12), [0, 5, 6])
    data = {"set": np.repeat([0, 1, 2], [5, 5, 2]), "arm": arm}
    data["y"] = np.where(lost, NAN, np.arange(12) % 5)
    draws = product(range(5), combinations(range(5, 10), 3))
    counts = np.array([lost[[first, *others]].sum() for first, others in draws])
    exact = np.mean(np.abs(counts - counts.mean()) >= 3 - counts.mean() - 1e-9)
    assert_allclose(attrition(Experiment.from_long(data, block="set", **COLUMNS)).p_value, exact)


def test_a_cluster_that_is_lost_whole_is_one_piece_of_evidence():
    data = table(n_sets=8).drop(columns="y").loc[lambda rows: rows.index.repeat(30)]
    data = data.assign(y=(data["full"] + np.arange(len(data)) % 7).mask(data["unit"] == 0))
    result = attrition(long(data.reset_index(drop=True), pair="set", cluster="unit"))
    assert result.lost["lost"].sum() == 30 and result.p_value == 1


def test_an_absent_partner_counts_as_lost():
    data = table()
    blank, absent = (attrition(long(rows, pair="set")) for rows in (data, data.dropna()))
    assert blank.lost.equals(absent.lost) and blank.p_value == absent.p_value
    assert_allclose(blank.trimming_interval, absent.trimming_interval)


@pytest.mark.parametrize("effect", [3, -3])
def test_filling_in_the_tipping_point_takes_the_interval_to_zero(effect):
    data = table(n_sets=300, effect=effect)
    shift = attrition(long(data, pair="set")).tipping_point
    filled = data["y"].fillna(data["full"] + shift * data["arm"])
    result = ploop.estimate(long(data.assign(y=filled), pair="set"), learner="linear")
    assert shift * effect < 0
    assert abs(result.conf_int()[effect < 0]) < 0.3 * result.std_error


def test_tipping_points_that_are_zero_or_infinite():
    assert attrition(long(table(effect=0), pair="set")).tipping_point == 0
    data = table()
    data["y"] = data["y"].where(data["arm"] == 0, data["full"])
    result = attrition(long(data, pair="set"), bounds=(5, 20))
    assert result.tipping_point == -np.inf and result.to_dict()["tipping_point_of_controls"] > 0
    assert "the lost controls lie" in repr(result) and "the lost treated" not in repr(result)


def test_only_a_binary_outcome_has_bounds_of_its_own():
    answers = pairs(["yes", "yes", None, "no", "yes"], ["no", "yes", "no", None, "no"])
    assert attrition(answers).bounds == (0, 1)
    assert_allclose(attrition(answers).worst_case, (3 / 5 - 2 / 5, 4 / 5 - 1 / 5))
    scores = attrition(long(table(), pair="set"))
    assert scores.worst_case is None and "needs bounds" in repr(scores)


@pytest.mark.parametrize("bounds", [5, "09", (0,), (0, 1, 2), (30, 0), (0, np.inf), (None, 30)])
def test_bounds_must_be_two_numbers_in_order(bounds):
    with pytest.raises(DataError, match="two finite numbers"):
        attrition(long(table(), pair="set"), bounds=bounds)


def test_bad_input_is_refused():
    trial = long(table(), pair="set")
    with pytest.raises(DataError, match=r"'y' runs from .* not within bounds=\[0, 10\]"):
        attrition(trial, bounds=(0, 10))
    with pytest.raises(DataError, match="Did you mean 'bounds'"):
        attrition(trial, bound=(0, 30))
    with pytest.raises(DataError, match="Expected an Experiment"):
        attrition(table())


def test_an_estimate_that_cannot_be_made_costs_only_its_row():
    trial = long(table().sample(frac=1, random_state=0), pair="set")
    with pytest.warns(DataWarning, match="missing='keep'.*left out"):
        result = attrition(trial, variance="by_position")
    assert result.table["estimate"].isna().tolist() == [False, True]
    assert "could not be estimated" in repr(result)


@pytest.mark.parametrize("design", ["pairs", "clusters"])
def test_the_answers_owe_nothing_to_the_order_or_later_state_of_the_table(design):
    data, build = DESIGNS[design]
    expected, shuffled = attrition(build(data)), data.sample(frac=1, random_state=0)
    trial = build(shuffled.assign(private="a secret"))
    stored = pickle.dumps(trial)
    shuffled.loc[:, ["y", "z"]] = 0.0
    for result in (attrition(trial), attrition(pickle.loads(stored))):
        assert result.p_value == expected.p_value and result.table.equals(expected.table)
        assert_allclose(result.trimming_interval, expected.trimming_interval)
    assert b"a secret" not in stored


def test_rows_that_are_not_data_are_not_lost():
    data = table()
    labels = pd.DataFrame([{"set": "Pair", "arm": "Arm", "z": "Baseline", "y": "Score"}])
    labelled = long(pd.concat([labels, data], ignore_index=True), pair="set")
    plain = attrition(long(data, pair="set"))
    assert attrition(labelled).lost.equals(plain.lost)
    assert_allclose(attrition(labelled).table, plain.table)


def test_what_cannot_be_counted_is_stated():
    data = table()
    no_arms = data.assign(arm=data["arm"].mask(data["y"].isna()))
    assert "8 rows without an arm" in repr(attrition(Experiment.complete(no_arms, **COLUMNS)))
    assert "not counted" not in repr(attrition(long(no_arms, pair="set")))

    result = attrition(long(data.assign(n=data["n"].mask(data.index == 0)), pair="set", size="n"))
    assert "mean size for 1 lost cluster" in repr(result)
    assert abs(result.lost["randomized"].sum() - 48 * data["n"][1:].mean()) <= 0.5
