import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from trials import SMALL_FOREST, Neighbours, designs, pairs, world

import ploop
from ploop import DataError, DataWarning, Experiment, subgroups
from ploop._errors import collected_warnings

pytestmark = pytest.mark.filterwarnings("error::ploop.DataWarning")
SMALL = designs() | {
    "several arms": world([(1, 0, -1), (1, 0), (1, 0)]),
    "pairs": pairs(4),
    "blocks of four": world([(1, 1, 0, 0), (1, 0), (1, 0)]),
}
LARGE = designs(6) | {"pairs": pairs(24), "strata": world([(1, 0) * 10, (1, 0, 0) * 8])}


def table_of(population):
    """Rows with a subgroup that splits pairs and clusters, and changes both level and effect."""
    table = population.table()
    member = np.random.default_rng(5).permutation(len(table)) % 2 == 0
    gain = member * (1 + table.z0**2)
    return table.assign(
        kind=np.where(member, "a", "b"),
        y=table.y + 3 * member + gain * (table.arm == 1),
        effect=table.t - table.c + gain,
    )


def trial_of(population, table=None, **options):
    table = table_of(population) if table is None else table
    return population.trial(table, covariates=["z0", "kind"], **options)


def quietly(function, *arguments, **options):
    with collected_warnings():
        return function(*arguments, **options)


def expected_estimates(population, estimand="individuals", **options):
    design = {"estimand": estimand} if estimand == "clusters" else {}
    total = 0
    for chance, redrawn in population.redraws():
        trial = quietly(trial_of, redrawn, **design)
        total += chance * quietly(subgroups, trial, by="kind", **options).table.estimate
    return total


def true_effects(population):
    table = table_of(population)
    weight = table.n if population.layout == "size" else 1 + 0 * table.n
    return (table.effect * weight).groupby(table.kind).sum() / weight.groupby(table.kind).sum()


@pytest.mark.parametrize("design", [name for name in SMALL if name != "unpaired"])
def test_each_subgroup_is_unbiased_in_every_design(design):
    population = SMALL[design]
    estimates = expected_estimates(population, learner="linear")
    assert np.allclose(estimates, true_effects(population), rtol=0, atol=1e-10)


@pytest.mark.parametrize("design", ["pairs", "clusters by person"])
@pytest.mark.parametrize("learner", ["auto", SMALL_FOREST, Neighbours()], ids=str)
def test_each_subgroup_is_unbiased_with_every_learner(design, learner):
    population = pairs(4, layout=SMALL[design].layout)
    estimates = expected_estimates(population, learner=learner)
    assert np.allclose(estimates, true_effects(population), rtol=0, atol=1e-10)


def test_an_unpaired_units_own_coin_adds_no_bias():
    population, unit = LARGE["unpaired"], 0
    table = table_of(population)
    table["kind"] = np.where(table.index == unit, "a", "b")
    total = 0
    for chance, redrawn in population.redraws([unit]):
        trial = trial_of(redrawn, table.assign(y=redrawn.y, arm=redrawn.arm))
        total += chance * quietly(subgroups, trial, by="kind", learner="linear").table.estimate["a"]
    assert np.isclose(total, (population.t - population.c)[unit], rtol=0, atol=1e-10)


def test_averaging_over_clusters_counts_each_cluster_with_a_member_once():
    population = SMALL["clusters by person"]
    truth = table_of(population).groupby(["kind", "unit"]).effect.mean().groupby("kind").mean()
    estimates = expected_estimates(population, "clusters", learner="linear")
    assert np.allclose(estimates, truth, rtol=0, atol=1e-10)


@pytest.mark.parametrize("design", LARGE)
def test_subgroups_average_to_the_whole_in_any_order_of_rows(design):
    population = LARGE[design]
    trial = trial_of(population)
    result = subgroups(trial, by="kind", learner="linear")
    table, overall = result.table, ploop.estimate(trial, learner="linear")
    assert np.isclose(np.average(table.estimate, weights=table.n_individuals), overall.estimate)
    assert list(table) == [*overall.summary(), "n_pairs", "n_units", "n_individuals"]
    assert table.notna().all(axis=None) and 0 < result.p_value < 1

    shuffled = trial_of(population, table_of(population).sample(frac=1, random_state=0))
    again = subgroups(shuffled, by="kind", learner="linear")
    pd.testing.assert_frame_equal(again.table, table, rtol=1e-9)


@pytest.mark.parametrize("design", ["pairs", "clusters by person", "mixed blocks", "strata"])
@pytest.mark.parametrize("method", ["differences", "interpolated"])
def test_the_origin_of_the_outcome_changes_nothing(design, method):
    population = LARGE[design]
    table = table_of(population)
    near, far = (
        subgroups(trial_of(population, data), by="kind", learner="linear", method=method).table
        for data in (table, table.assign(y=table.y + 1000))
    )
    pd.testing.assert_frame_equal(near, far, rtol=1e-6)


def paired(data, **options):
    design = {"outcome": "pass_rate", "treatment": "treated", "pair": "pair"}
    return Experiment.from_long(data, **design | {"covariates": ["pretest", "kind"]} | options)


def schools(kind, n_pairs=22):
    return ploop.datasets.schools(n_pairs).assign(kind=kind)


def test_whole_pairs_without_other_covariates_are_close_to_separate_t_tests():
    data = schools(lambda d: d.school_type, 60)
    result = subgroups(paired(data, covariates="kind"), by="kind", learner="linear")
    wide = data.pivot(index=["kind", "pair"], columns="treated", values="pass_rate")
    differences = wide[1] - wide[0]
    assert np.allclose(result.table.estimate, differences.groupby("kind").mean())
    assert np.allclose(result.table.std_error, differences.groupby("kind").sem(), rtol=0.02)
    assert result.table.df.tolist() == [29, 29]
    welch = stats.ttest_ind(differences["high"], differences["middle"], equal_var=False)
    assert np.isclose(result.df[1], welch.df)


def test_an_effect_that_the_learner_cannot_see_is_not_counted_as_noise():
    data = schools(lambda d: d.school_type, 60)
    data["pass_rate"] += 100 * data.treated * (data.kind == "high")
    options = {"learner": "linear", "method": "outcomes", "arms": "pooled"}
    assert (subgroups(paired(data), by="kind", **options).table.std_error < 4).all()


@pytest.mark.parametrize("n_pairs", [1, 2, 4])
def test_a_subgroup_in_few_pairs_has_an_estimate_and_no_interval(n_pairs):
    data = schools(lambda d: np.where(d.pair <= n_pairs, "rare", d.school_type))
    with pytest.warns(DataWarning, match="'rare' of 'kind' has too few pairs"):
        result = subgroups(paired(data), by="kind", learner="linear")
    rare = result.table.loc["rare"]
    assert np.isfinite(rare.estimate) and rare[["std_error", "p_value", "conf_low"]].isna().all()
    assert result.df[0] == 1 and "no interval" in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["subgroups"][2]["df"] is None
    ax = ploop.plot.estimates(result, ax=Figure().subplots())
    assert len(ax.collections[1].get_segments()) == 2


def test_a_subgroup_with_one_outcome_throughout_has_no_t_interval():
    data = schools(lambda d: d.school_type)
    data["pass_rate"] *= data.kind == "middle"
    with pytest.warns(DataWarning, match="'high' of 'kind' has no variation"):
        result = subgroups(paired(data), by="kind", learner="linear")
    assert np.isnan(result.p_value) and result.table.std_error.isna().tolist() == [True, False]
    assert result.interval_methods.tolist() == [None, "t"]


def test_one_large_stratum_is_enough_for_a_subgroup():
    population = LARGE["strata"]
    trial = trial_of(population, table_of(population).assign(kind=lambda d: d.set))
    assert (subgroups(trial, by="kind", learner="linear").table.df > 8).all()


@pytest.mark.parametrize("labels", [("f", "m"), (0.0, 1.0), ("1", "2"), (False, True)])
def test_rows_with_no_level_belong_to_no_subgroup(labels):
    data = schools([labels[k % 3 % 2] for k in range(44)])
    data["kind"] = data.kind.mask(data.index < 3)
    with pytest.warns(DataWarning, match="missing in 3 of 44 rows"):
        result = subgroups(paired(data), by="kind", learner="linear")
    assert result.table.index.tolist() == list(labels) and result.table.n_units.sum() == 41


def test_levels_keep_their_declared_order_and_stay_text():
    levels = ["<b>$low$", "high", "unused"]
    kind = pd.Categorical(np.resize(levels[:2], 22).repeat(2), levels)
    data = schools(kind).assign(copy=kind)
    result = subgroups(paired(data, covariates=["copy", "kind"]), by="kind", learner="linear")
    assert result.table.index.tolist() == levels[:2]
    assert "&lt;b&gt;$low$" in result._repr_html_()


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_bands_come_in_their_natural_order(dtype):
    bands = ["<5", "5-9", "10-14", "≥15"]
    data = schools(pd.Series(np.resize(bands[::-1], 24).repeat(2), dtype=dtype), 24)
    assert subgroups(paired(data), by="kind", learner="linear").table.index.tolist() == bands


def test_lost_units_are_in_no_subgroup():
    data = schools(lambda d: d.school_type.mask(d.index == 0, "only the lost"))
    data.loc[[0, 7], "pass_rate"] = np.nan
    trial = quietly(paired, data.drop(index=10), missing="keep")
    table = subgroups(trial, by="kind", learner="linear").table
    assert table.index.tolist() == ["high", "middle"] and table.n_units.sum() == 41
    overall = ploop.estimate(trial, learner="linear").estimate
    assert np.isclose(np.average(table.estimate, weights=table.n_units), overall)


def test_a_wide_table_gives_the_same_subgroups():
    data = schools(lambda d: d.pretest > 60)
    wide = data.pivot(index="pair", columns="treated", values=["pass_rate", "pretest", "kind"])
    wide = wide.set_axis([f"{name}{arm}" for name, arm in wide], axis=1).infer_objects()
    covariates = {name: (f"{name}1", f"{name}0") for name in ("pretest", "kind")}
    trial = Experiment.from_wide(wide, outcome=("pass_rate1", "pass_rate0"), covariates=covariates)
    tables = [subgroups(t, by="kind", learner="linear").table for t in (trial, paired(data))]
    assert np.allclose(*tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "school_type"}, "not among the trial's covariates .*add it to covariates="),
        ({"by": "pretst"}, "Did you mean 'pretest'"),
        ({"by": "pretest"}, "too many for subgroups"),
        ({"by": "kind"}, "does not vary"),
        ({"by": ["kind", "pretest"]}, "name of one covariate"),
        ({"by": "kind", "covariance": True, "learner": "linear"}, "only for the overall effect"),
        ({"by": "kind", "lerner": "linear"}, "Did you mean 'learner'"),
    ],
)
def test_what_makes_no_subgroups_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        subgroups(paired(schools("same")), **options)


def test_the_awards_trial_by_sex_keeps_every_set(shared):
    data = pd.read_csv(shared / "data" / "awards_2001.csv")
    design = {"treatment": "treated", "block": "pair", "cluster": "school_id"}
    trial = Experiment.from_long(
        data, outcome="Bagrut_status", covariates=["sex", "lagscore"], **design
    )
    table = subgroups(trial, by="sex").table
    assert trial.n_pairs == 19
    assert table.n_pairs.tolist() == data.groupby("sex").pair.nunique().tolist()
    assert table.n_individuals.tolist() == data.groupby("sex").size().tolist()
    assert table.estimate["Girl"] > table.estimate["Boy"]
