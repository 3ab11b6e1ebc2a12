"""Each sentence of the methods paragraph is checked against the table, in every design."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import SMALL_FOREST, Neighbours, bias, designs, enumerate_trials, pairs, world

import ploop
from ploop import Experiment
from ploop._fitting import candidates, large_trials
from ploop._report.analyses import Questions, find
from ploop._report.methods import estimand_sentence, methods_paragraph, sentences

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")


@dataclass
class Case:
    """A table and how it was randomized. What is analysed is worked out here, with pandas."""

    table: pd.DataFrame
    arguments: dict

    def trial(self):
        build = Experiment.from_long if self.sets else Experiment.complete
        build = Experiment.unpaired if "p" in self.arguments else build
        return build(self.table, outcome="y", **self.arguments)

    @property
    def sets(self):
        return next((noun for noun in ("pair", "block") if noun in self.arguments), None)

    @property
    def clustered(self):
        return "cluster" in self.arguments or "size" in self.arguments

    @property
    def rows(self):
        rows = self.table.assign(heads=self.table["n"] if "size" in self.arguments else 1)
        rows = rows if "cluster" in self.arguments else rows.assign(unit=rows.index)
        rows = rows if self.sets else rows.assign(set=0)
        rows = rows.assign(missing=rows["y"].isna())
        counted = rows if self.arguments["missing"] == "keep" else rows[~rows["missing"]]
        whole = set(counted["set"][counted["arm"] == 1]) & set(counted["set"][counted["arm"] == 0])
        return rows.assign(analysed=~rows["missing"] & rows["set"].isin(whole))

    @property
    def units(self):
        by_unit = self.rows.query("analysed").groupby("unit")
        units = by_unit.agg({"y": "mean", "arm": "first", "set": "first", "heads": "sum"})
        by_cluster = self.arguments.get("estimand") == "clusters"
        return units.assign(weight=1 if by_cluster else units["heads"])


def complete_cases():
    worlds = designs(copies=3) | {
        "pairs": pairs(12),
        "unequal strata": world([(1, 1, 1, 0) * 3, (1, 0, 0, 0) * 4]),
        "large and small blocks": world([(1, 1, 0, 0), (1, 0)] * 6),
        "one stratum": world([(1, 0) * 12]),
        "one stratum left": world([(1, 0) * 10, (1, 1, 1, 1)]),
        "a stratum with one arm": world([(1, 0) * 5, (1, 0, 0) * 3, (0, 0, 0)]),
    }
    cases = {name: Case(each.table(), each.design()) for name, each in worlds.items()}
    for name in ("clusters by person", "clustered blocks"):
        case = cases[name]
        cases[f"{name}, each once"] = Case(case.table, case.arguments | {"estimand": "clusters"})
    for layout in ("block", "size"):
        population = world([(1, 0) * 12], layout=layout)
        arguments = {name: x for name, x in population.design().items() if name != "block"}
        cases[f"complete, by {layout}"] = Case(population.table(), arguments)
    return cases


CASES = complete_cases()


def variant(name, missing, covariates):
    table, arguments = CASES[name].table, CASES[name].arguments | {"missing": missing or "drop"}
    if missing:  # the first treated unit of the table, and the last row of a control
        unit = table.get("unit", table.index)
        lost = unit == unit[table["arm"] == 1].min()
        table = table.assign(
            y=table["y"].mask(lost | (table.index == table.index[table["arm"] == 0][-1]))
        )
    return Case(table, arguments | ({} if covariates else {"covariates": []}))


def by_arm(rows):
    counts = [rows["heads"][rows["arm"] == arm].sum() for arm in (1, 0, -1)]
    others = f", {counts[2]} in other arms" if counts[2] else ""
    return f"{sum(counts)} ({counts[0]} treated, {counts[1]} control{others})"


def check_design(sentence, case, result):
    assert ("clusters" in sentence) == case.clustered
    assert ("within pairs" in sentence) == (case.sets == "pair")
    assert ("within blocks" in sentence) == (case.sets == "block")
    assert ("with probability 0.35" in sentence) == ("p" in case.arguments)
    assert ("a fixed number" in sentence) == (not case.sets and "p" not in case.arguments)


def check_exclusions(sentence, case, result):
    rows = case.rows
    own, others = rows.query("missing"), rows.query("not missing and not analysed")
    assert bool(sentence) == (not rows["analysed"].all())
    assert not sentence or sentence.startswith(f"Of the {rows['heads'].sum()} ")
    assert (f"{by_arm(own)} for a missing outcome" in sentence) == (len(own) > 0)
    assert (f"{by_arm(others)} because their {case.sets} " in sentence) == (len(others) > 0)
    arms = rows[rows["set"].isin(others["set"])].groupby("set")["arm"].agg(set)
    had_both_arms = [{0, 1} <= each for each in arms]
    assert ("lacked" in sentence) == (not all(had_both_arms))
    assert ("lost an arm" in sentence) == any(had_both_arms)


def check_survivors(sentence, case, result):
    arms = case.units.groupby("set")["arm"].agg(set)
    one_armed = sum(not {0, 1} <= each for each in arms)
    assert f"in {one_armed} {case.sets}" in sentence if one_armed else not sentence


def check_extent(sentence, case, result):
    units = case.units
    total, arms = by_arm(units.assign(heads=1)).split(" ", 1)
    assert f"covers {total} {'clusters' if case.clustered else 'units'} {arms}" in sentence
    assert (f" in {units['set'].nunique()} {case.sets}" in sentence) == bool(case.sets)
    assert (f"with {units['heads'].sum()} individuals" in sentence) == case.clustered


def check_estimand(sentence, case, result):
    over = case.arguments.get("estimand", "individuals") if case.clustered else "units"
    assert f"arm 1 against arm 0, over the {over} analysed" in sentence
    assert ("intention to treat" in sentence) == case.rows["analysed"].all()


def difference_in_means(units):
    treated, control = (units[units["arm"] == arm] for arm in (1, 0))
    return np.average(treated["y"], weights=treated["weight"]) - np.average(
        control["y"], weights=control["weight"]
    )


def check_estimator(sentence, case, result):
    """A formula in words is carried out as it is written."""
    assert ("z0 and z1" in sentence) == bool(case.arguments["covariates"])
    if "LOOP" in sentence:
        assert ("P-LOOP" in sentence) == ("p" not in case.arguments)
        assert ("Mann et al." in sentence) == case.clustered
        return
    if "estimated by the difference between the arms' means" in sentence:
        described = difference_in_means(case.units)
    else:
        assert re.search(f"the mean (over {case.sets}s|of the differences within pairs)", sentence)
        sets = [units for _, units in case.units.groupby("set")]
        weights = [units["weight"].sum() for units in sets] if "weighted by" in sentence else None
        described = np.average([difference_in_means(units) for units in sets], weights=weights)
    assert described == pytest.approx(result.estimate)


def check_filling(sentence, case, result):
    assert not sentence


def check_imputation(sentence, case, result):
    assert bool(sentence) == (len(result.weights) > 0)
    assert ("least squares" in sentence) == bool(case.arguments["covariates"])
    assert bool(re.search("stacking|average of two", sentence)) == (len(result.weights) > 1)
    assert case.sets or not re.search("pair|block", sentence)


def check_bias(sentence, case, result):
    complete = case.rows["analysed"].all()
    assert sentence.startswith("Randomization makes" if complete else "The estimate is unbiased if")


def check_variance(sentence, case, result):
    units = case.units
    assert case.sets or not re.search("pair|block", sentence)
    if len(result.weights) or case.clustered:
        return
    arms = units.query("arm >= 0").groupby(["set", "arm"])["y"]
    share = units.groupby("set").size() / len(units)
    if re.search(r"the outcomes within each arm( of each block)? \(Neyman, 1923\)\.", sentence):
        within = (arms.var() / arms.size()).groupby("set").sum()
        assert (share**2 * within).sum() == pytest.approx(result.variance)
    elif sentence.endswith("from the pairs' differences."):
        differences = arms.mean().groupby("set").diff().dropna()
        assert differences.sem() == pytest.approx(result.std_error)
    else:
        assert arms.size().min() < 2 or arms.ngroups < 2 * len(share)


def check_interval(sentence, case, result):
    df = float(re.search(r"Student's t with ([\d.]+) degrees", sentence)[1])
    assert df == round(result.df, 1) and ("Satterthwaite" in sentence) == (df % 1 > 0)
    described = stats.t.interval(0.95, result.df, result.estimate, result.std_error)
    assert described == pytest.approx(result.conf_int())


CHECKS = [
    check_design,
    check_exclusions,
    check_survivors,
    check_extent,
    check_estimand,
    check_estimator,
    check_filling,
    check_imputation,
    check_bias,
    check_variance,
    check_interval,
]


@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize("missing", [None, "drop", "keep"])
@pytest.mark.parametrize("design", CASES)
def test_every_sentence_is_true(design, missing, covariates):
    case = variant(design, missing, covariates)
    findings = find(case.trial(), Questions(), {"learner": "linear"})
    *said, software = sentences(findings, estimand_sentence([findings.trial]))
    for check, sentence in zip(CHECKS, said, strict=False):
        check(sentence, case, findings.result)
    assert not any(said[len(CHECKS) :]) and software.endswith(f"{ploop.__version__}, with seed 0.")


def methods(trial, test=None, **options):
    return methods_paragraph(find(trial, Questions(test=test), options))


@pytest.mark.parametrize(
    "options, said, unsaid",
    [
        ({"interpolation": "loo"}, "a small bias", "unbiased"),
        ({"interpolation": "loo", "method": "outcomes"}, "unbiased", "stacking"),
        ({"folds": 4}, "4-fold cross-fitting", "covariances"),
        ({"covariance": True}, "estimated covariances", "fold"),
        ({"learner": SMALL_FOREST, "random_state": 7}, "n_trees=30", "seed 0"),
        ({"learner": Neighbours(), "method": "differences"}, "Neighbours", "stacking"),
        ({"learner": "auto"}, "Bayesian model averaging", "stacking"),
        ({"learner": "auto", "interpolation": "loo"}, "unbiased", "a small bias"),
        ({"test": {"n_resamples": 39}}, "39 randomly drawn assignments, recomputing", "blind"),
        ({"test": {"refit": False}}, "blind to the real assignment", "recomputing"),
        ({"test": {"effect": 1, "alternative": "less"}}, "one-sided", "no effect"),
    ],
)
def test_the_methods_follow_the_options(options, said, unsaid):
    paragraph = methods(pairs(10).trial(), **{"learner": "linear"} | options)
    assert said in paragraph and unsaid not in paragraph


@pytest.mark.parametrize(
    "sets, options",
    [
        ([(1, 0)] * 130, {}),
        ([(1, 0) * 130], {}),
        ([(1, 0) * 10], {}),
        ([(1, 0) * 10], {"folds": 2}),
        ([(1, 0) * 10], {"learner": "linear"}),
        ([(1, 0) * 10], {"learner": Neighbours()}),
        ([(1, 0) * 251], {"learner": "linear"}),
    ],
)
def test_the_folds_are_those_that_were_dealt(sets, options, monkeypatch):
    dealt, deal = [None], candidates.deal

    def watched(count, folds, seed):
        dealt.append(folds)
        return deal(count, folds, seed)

    for module in (candidates, large_trials):
        monkeypatch.setattr(module, "deal", watched)
    paragraph = methods(world(sets).trial(), **options)
    said = re.search(r"(\d+)-fold", paragraph)
    assert (said and int(said[1])) == dealt[-1]
    assert ("of another arm" in paragraph) == (len(sets) == 1)


@pytest.mark.parametrize(
    "options, tied, qualified",
    [
        ({}, True, False),
        ({"learner": "linear", "interpolation": "loo"}, True, False),
        ({"learner": "linear", "folds": 3}, False, False),
        ({"learner": "linear", "folds": 3}, True, True),
        ({"folds": 3}, True, True),
    ],
)
def test_exact_unbiasedness_is_claimed_only_where_enumeration_shows_it(options, tied, qualified):
    population = world([(1, 0) * 3], width=1)
    population = population.but(z=np.array([[0.0, 0, 1, 1, 1, 2]]).T) if tied else population
    paragraph = methods(population.trial(), **options)
    assert (
        "makes the estimate unbiased" in paragraph and ("breaking ties" in paragraph) == qualified
    )
    if not qualified:
        assert bias(population, enumerate_trials(population), **options) == pytest.approx(
            0, abs=1e-9
        )


def test_the_methods_name_what_was_adjusted_for():
    population = pairs(10, layout="size")
    table = population.table().assign(z1=1)
    assert "adjusting for z0." in methods(population.trial(table), learner="linear")
    assert "for the clusters' sizes." in methods(population.trial(table, covariates=()))
    table.loc[3, "z0"] = np.nan
    assert "filled with the median" in methods(population.trial(table), learner="linear")


def test_a_missing_treatment_is_not_called_a_missing_outcome():
    table = pairs(10).table()
    table["arm"] = table["arm"].mask(table.index == 0)
    paragraph = methods(pairs(10).trial(table), learner="linear")
    assert "1 (0 treated, 0 control, 1 of unknown arm) for a missing treatment and" in paragraph


def test_an_absent_partner_qualifies_the_claims_although_no_row_was_excluded():
    trial = pairs(10).trial(pairs(10).table()[1:], missing="keep")
    paragraph = methods(trial, learner="linear")
    assert "in 1 pair that had lost an arm" in paragraph and "is unbiased if" in paragraph
    assert not re.search("we excluded|intention to treat", paragraph)
