"""What a result says of itself, design by design."""

import numpy as np
import pytest
from trials import designs, pairs, world

import ploop

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")


def lines(result):
    rows = [row for row in str(result).splitlines()[1:] if row[2] != " "]
    return {row[2:16].strip(): row[16:] for row in rows}


@pytest.mark.parametrize("n_strata", [1, 3])
def test_the_gain_in_large_strata_is_counted_in_units(n_strata):
    trial = world([(1, 0) * 15] * n_strata).trial()
    result = ploop.estimate(trial, learner="linear")
    gain = ploop.simple_difference(trial).variance / result.variance - 1
    assert result.n_pairs == n_strata
    assert result.extra_pairs == pytest.approx(gain * (30 if n_strata == 1 else n_strata))
    assert lines(result)["adjustment"].endswith(f"with {30 * n_strata * gain:,.0f} more units")
    expected = "30 units in 1 block" if n_strata == 1 else "3 blocks, 90 units"
    assert lines(result)["design"] == expected


def test_information_is_shown_when_clusters_differ_in_size():
    population = pairs(15, layout="size")
    equal = ploop.simple_difference(population.but(size=np.full(30, 20)).trial())
    assert "sample size" not in lines(equal)
    assert equal.to_dict()["effective_pairs"] == pytest.approx(15)

    sizes = np.repeat([200, 20], [4, 26])
    unequal = ploop.simple_difference(population.but(size=sizes).trial())
    kish = sizes[::2].sum() ** 2 / (sizes[::2] ** 2).sum()
    assert lines(unequal)["sample size"] == f"effectively {kish:.1f} pairs, as cluster sizes vary"


def test_losses_count_people_and_not_sets():
    population = pairs(8, layout="cluster").but(size=np.full(16, 5))
    table = population.table()
    table.loc[(table["set"] == 0) & (table["arm"] == 1), "y"] = np.nan
    table.loc[table.index[(table["set"] == 1) & (table["arm"] == 0)][0], "y"] = np.nan
    dropped = lines(ploop.simple_difference(population.trial(table)))["dropped"]
    assert dropped == "11 individuals (5 treated, 6 control), 2 clusters, 1 pair"


def test_the_answer_that_counts_is_named():
    population = pairs(8)
    table = population.table()
    table["y"] = np.where(table["y"] > 1, "Yes", "No")
    assert lines(ploop.simple_difference(population.trial(table)))["outcome"] == "'Yes' counts as 1"


@pytest.mark.parametrize("population", designs(copies=3).values(), ids=list(designs()))
def test_the_means_differ_by_the_estimate(population):
    result = ploop.estimate(population.trial(), learner="linear")
    assert result.means["treated"] - result.means["control"] == pytest.approx(result.estimate)


def test_line_breaks_are_tags():
    page = ploop.estimate(pairs(8).trial(), learner="linear")._repr_html_()
    assert "outcomes<br>" in page and "\n" not in page
