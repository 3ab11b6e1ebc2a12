import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import ploop
from ploop import DataError, Experiment, plot
from ploop._errors import collected_warnings

COLUMNS = {"outcome": "y", "treatment": "arm", "covariates": "z"}
MATHS = r"_cost in $ per \nonsense{ $"


def axes():
    return Figure(figsize=(4, 3), dpi=40).subplots()


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png")


def table(arms=(1, 0), n_sets=12):
    rng, n = np.random.default_rng(0), n_sets * len(arms)
    arm = rng.permuted(np.tile(arms, (n_sets, 1)), axis=1).ravel()
    group = np.arange(n) // len(arms)
    level = rng.normal(size=n_sets)[group]
    z = level + rng.normal(size=n)
    y = 3 * level - z + 5 * arm + rng.normal(size=n)
    return pd.DataFrame({"set": group, "arm": arm, "z": z, "y": y, "n": rng.integers(5, 50, n)})


def paired(data, **options):
    return Experiment.from_long(data, pair="set", **COLUMNS | options)


def linear(trial):
    return ploop.estimate(trial, learner="linear")


DESIGNS = {
    "pairs": lambda: paired(table()),
    "clusters": lambda: paired(table(), size="n"),
    "blocks": lambda: Experiment.from_long(table((1, 0, 0)), block="set", **COLUMNS),
    "arms": lambda: Experiment.from_long(
        table((0, 1, 2)), block="set", treated=2, control=0, **COLUMNS
    ),
    "complete": lambda: Experiment.complete(table((1, 0, 0)), **COLUMNS),
    "unpaired": lambda: Experiment.unpaired(table((1, 0, 0)), p=0.3, **COLUMNS),
}
PLOTS = {
    "estimates": linear,
    "pairs": lambda trial: trial,
    "slopes": lambda trial: trial,
    "balance": lambda trial: trial,
    "imputed": linear,
    "null_distribution": lambda t: ploop.randomization_test(t, learner="linear", n_resamples=9),
}


def draw(name, trial, **options):
    return getattr(plot, name)(PLOTS[name](trial), **options)


def points(ax):
    return np.asarray(ax.collections[0].get_offsets())


def in_order(x, y):
    return np.column_stack([x, y])[np.lexsort((y, x))]


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def drawn_slopes(ax):
    return [np.diff(line.get_ydata())[0] / np.diff(line.get_xdata())[0] for line in ax.lines[1:]]


def test_the_module_is_seven_functions_and_loads_matplotlib_late():
    assert sorted(plot.__all__) == sorted([*PLOTS, "tipping_point"])
    code = "import sys, ploop; ploop.plot.pairs; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", PLOTS)
def test_every_design_is_drawn_without_a_legend(name, design):
    ax = axes()
    assert draw(name, DESIGNS[design](), ax=ax) is ax
    assert ax.has_data() and np.isfinite(ax.dataLim.get_points()).all()
    assert ax.get_legend() is None


@pytest.mark.parametrize("design", ["complete", "unpaired"])
def test_without_matching_there_are_quantiles_and_one_slope(design):
    data, trial = table((1, 0, 0)), DESIGNS[design]()
    control, treated = points(plot.pairs(trial, ax=axes())).T
    assert np.allclose(treated, np.sort(data.y[data.arm == 1]))
    assert np.allclose(control, np.sort(data.y[data.arm == 0])[::2])
    slope = smf.ols("y ~ arm + z", data).fit().params["z"]
    assert np.allclose(drawn_slopes(plot.slopes(trial, ax=axes())), [slope])


@pytest.mark.parametrize("name", PLOTS)
def test_names_stay_text(name):
    data = table().rename(columns={"y": MATHS, "z": f"{MATHS}2"})
    data["arm"] = data.arm.map({1: "$a^$", 0: "$b_$"})
    trial = paired(data, outcome=MATHS, covariates=f"{MATHS}2", treated="$a^$")
    render(draw(name, trial, ax=axes()))

    with matplotlib.rc_context({"text.usetex": True}):
        ax = draw(name, trial, ax=axes())
        own = [t for t in ax.findobj(matplotlib.text.Text) if MATHS in t.get_text()]
    assert own or name == "null_distribution"
    assert not any(text.get_usetex() or text.get_parse_math() for text in own)


@pytest.mark.parametrize("name", PLOTS)
def test_the_wrong_argument_is_named_and_opens_no_figure(name):
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    with pytest.raises(DataError, match="Experiment|estimate|randomization_test"):
        getattr(plot, name)(table())
    with pytest.raises(DataError, match="one matplotlib Axes, not ndarray"):
        draw(name, paired(table()), ax=Figure().subplots(2))
    assert plt.get_fignums() == before


def test_without_axes_each_plot_gets_its_own_figure():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    first, second = (plot.pairs(paired(table())).figure for _ in range(2))
    plt.close(first)
    plt.close(second)
    assert first is not second


def test_estimates_takes_results_in_any_container():
    trial = paired(table())
    results = [ploop.simple_difference(trial), linear(trial)]
    labels = [result.estimator for result in results]
    for given, expected in [
        (results[0], labels[:1]),
        (results, labels),
        (iter(results), labels),
        (pd.concat([result.summary() for result in results]), labels),
        ({MATHS: results[0], 2: results[1]}, [MATHS, "2"]),
    ]:
        ax, shown = plot.estimates(given, ax=axes()), results[: len(expected)]
        assert names(ax) == expected and ax.yaxis_inverted()
        assert np.allclose(points(ax)[:, 0], [result.estimate for result in shown])
        ends = np.array(ax.collections[1].get_segments())[:, :, 0]
        assert np.allclose(ends, [result.conf_int() for result in shown])
    render(ax)
    for bad in ([], {}, "text", trial, [results[0], 1.0], results[0].summary().head(0)):
        with pytest.raises(DataError, match="compare"):
            plot.estimates(bad)


def test_pairs_shows_the_weighted_means_of_the_two_arms():
    data = table((2, 0, 0, 1))
    trial = Experiment.from_long(data, block="set", size="n", treated=2, control=0, **COLUMNS)
    totals = data.assign(y=data.y * data.n).groupby(["arm", "set"]).sum()
    means = totals.y / totals.n
    assert np.allclose(points(plot.pairs(trial, ax=axes())), in_order(means[0], means[2]))


def test_tied_pairs_merge_into_a_point_of_their_total_area():
    data = table(n_sets=60).assign(y=lambda d: (d.y > 2).astype(int))
    counts = data.pivot(index="set", columns="arm", values="y").value_counts().sort_index()
    ax = plot.pairs(paired(data), ax=axes())
    area = ax.collections[0].get_sizes()
    assert np.allclose(points(ax), counts.index.tolist())
    assert np.allclose(area / area.sum(), counts / 60)


@pytest.mark.parametrize("arms", [(2, 0), (2, 0, 0), (2, 0, 1)])
def test_slopes_are_those_of_least_squares_with_the_effect_taken_out(arms):
    data = table(arms)
    trial = Experiment.from_long(data, block="set", treated=2, control=0, **COLUMNS)
    data = data[data.arm != 1]
    fit = smf.ols("y ~ arm + z + C(set)", data).fit().params
    overall = np.polyfit(data.z, data.y - fit["arm"] * data.arm, 1)[0]
    assert np.allclose(drawn_slopes(plot.slopes(trial, ax=axes())), [fit["z"], overall])


def test_slopes_do_not_move_with_the_effect_or_the_origin():
    data = table()
    moved = data.assign(y=data.y + 100 * data.arm, z=data.z + 1e7)
    assert np.allclose(*(drawn_slopes(plot.slopes(paired(d), ax=axes())) for d in (data, moved)))


def test_slopes_finds_its_covariate_or_says_why_not():
    data = table().assign(
        sex=list("ffmfmm") * 4, site=list("abc") * 8, shared=lambda d: d.set % 3 / 10, year=2024
    )
    data["gappy"], data["dose"] = data.z.mask(data.index == 3), data.shared + data.arm
    with pytest.warns(UserWarning, match="'dose' tells the treated from the controls"):
        trial = paired(data, covariates=["z", "sex", "site", "shared", "year", "dose"])
    assert plot.slopes(trial, "sex", ax=axes()).get_xlabel() == "sex=m"
    assert plot.slopes(trial, "site=b", ax=axes()).get_xlabel() == "site=b"
    assert plot.slopes(paired(data, covariates="gappy"), ax=axes()).get_xlabel() == "gappy"
    for covariate, message in [
        (None, "Say which covariate"),
        ("site", "Name one level: 'site=a'"),
        ("shraed", "Did you mean 'shared'"),
        ("year", "constant"),
        ("shared", "no slope within"),
        ("dose", "no slope within"),
    ]:
        with pytest.raises(DataError, match=message):
            plot.slopes(trial, covariate)
    for function in (plot.slopes, plot.balance):
        with pytest.raises(DataError, match="no covariate"):
            function(paired(data, covariates=()))


def test_balance_is_the_simple_difference_of_the_covariate():
    data = table((1, 0, 0))
    design = {"block": "set", "size": "n", "treatment": "arm"}
    gap = ploop.simple_difference(Experiment.from_long(data, outcome="z", **design)).estimate
    ax = plot.balance(Experiment.from_long(data, outcome="y", covariates="z", **design), ax=axes())
    assert np.allclose(points(ax)[:, 0], gap / data.z.std())


def test_balance_keeps_the_largest_of_many_covariates():
    data = table()
    z = pd.DataFrame(np.random.default_rng(1).normal(size=(24, 50))).add_prefix("x")
    gaps = (z[data.arm == 1].mean() - z[data.arm == 0].mean()) / z.std()
    ax = plot.balance(paired(data.join(z), covariates=list(z)), ax=axes())
    assert names(ax) == list(gaps.abs().nlargest(30).index)
    assert "30 largest of 50" in ax.get_xlabel()


def test_imputed_shows_differences_or_unpaired_outcomes():
    result = linear(paired(table()))
    x, y = points(plot.imputed(result, ax=axes())).T
    assert np.allclose(np.sort(y), np.sort(result.pairs.difference))
    assert np.isclose(np.sum((y - x) ** 2) / 12**2, result.variance)

    _, y = points(plot.imputed(linear(DESIGNS["unpaired"]()), ax=axes())).T
    assert np.allclose(np.sort(y), np.sort(table((1, 0, 0)).y))


def test_the_null_distribution_weights_assignments_by_their_chances():
    trial = Experiment.unpaired(table((1, 0), 3), outcome="y", treatment="arm", p=0.3)
    test = ploop.randomization_test(trial)
    bars = plot.null_distribution(test, ax=axes()).containers[0]
    edge, values = bars[22].get_x(), test.null_distribution
    beyond = sum(bar.get_height() for bar in bars[22:])
    assert np.isclose(beyond, np.average(values >= edge, weights=test._chances))
    assert not np.isclose(beyond, np.mean(values >= edge))


def test_infinite_statistics_are_counted_and_labelled():
    trial = paired(table(n_sets=5).assign(y=lambda d: d.arm), covariates=())
    test = ploop.randomization_test(trial)
    assert test.statistic == np.inf
    for case in (test, replace(test, alternative="less")):
        ax = plot.null_distribution(case, ax=axes())
        assert np.isclose(sum(bar.get_height() for bar in ax.containers[0]), 1)
        assert "off the scale" in ax.texts[0].get_text()
    render(ax)


def test_a_constant_outcome_can_be_drawn():
    trial = paired(table().assign(y=0.0))
    assert points(plot.pairs(trial, ax=axes())).tolist() == [[0, 0]]
    assert drawn_slopes(plot.slopes(trial, ax=axes())) == [0, 0]


def test_many_pairs_are_all_counted_with_few_marks():
    trial = paired(table(n_sets=50_000))
    for name in ("pairs", "imputed"):
        cells = draw(name, trial, ax=axes()).collections[0].get_array()
        assert cells.sum() == 50_000 and len(cells) < 3000
    ax = plot.slopes(trial, ax=axes())
    assert len(ax.collections[0].get_segments()) == 400
    assert "200 of 50,000 pairs" in ax.get_xlabel()
    assert abs(drawn_slopes(ax)[0] + 1) < 0.02


def kept(data, **options):
    with collected_warnings():
        return Experiment.from_long(data, missing="keep", **COLUMNS | options)


def drawn(ax):
    """The coordinates of every marker."""
    dots = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]
    return np.vstack([*dots, *(c.get_offsets() for c in ax.collections if hasattr(c, "get_sizes"))])


@pytest.mark.parametrize(("arms", "n_sets"), [((1, 0), 12), ((1, 0, 0), 12), ((1, 1, 0, 0, 0), 4)])
def test_a_lost_unit_is_never_drawn_as_zero(arms, n_sets):
    data = table(arms, n_sets)
    data["y"] = (data.y + 1000).mask(data.index.isin([0, 2, 4, 9]))
    trial = kept(data, block="set")
    assert drawn(plot.pairs(trial, ax=axes())).min() > 900
    assert np.abs(drawn(plot.imputed(linear(trial), ax=axes()))).max() < 100
    points = plot.slopes(trial, ax=axes()).lines[0].get_xydata()
    assert len(points) == trial.n_units and points[:, 1].min() > 900


def test_incomplete_pairs_are_counted_under_the_axis():
    trial = kept(table().drop(index=[0, 5]), pair="set")
    assert "without 2 incomplete pairs" in plot.pairs(trial, ax=axes()).get_xlabel()


@pytest.mark.parametrize(("arm", "name"), [(1, "treated"), (0, "controls")])
def test_the_band_reaches_zero_at_the_tipping_point(arm, name):
    data = table(n_sets=20)
    data[MATHS] = data.y.mask((data.arm == arm) & (data.set < 4))
    result = ploop.attrition(kept(data, pair="set", outcome=MATHS), learner="linear")
    ax = plot.tipping_point(result, ax=axes())
    render(ax)
    shift = result.to_dict()["tipping_point" if arm else "tipping_point_of_controls"]
    edge = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1].min()
    assert f"lost {name}" in ax.get_xlabel() and ax.lines[-1].get_xdata()[0] == shift
    assert abs(np.interp(shift, edge.index, edge)) < 1e-3


def test_there_is_no_tipping_point_without_losses():
    ax = plot.tipping_point(ploop.attrition(paired(table()), learner="linear"), ax=axes())
    assert "nobody was lost" in ax.get_xlabel() and not ax.texts
    with pytest.raises(DataError, match="attrition"):
        plot.tipping_point(paired(table()))
