"""`ploop.simulation`: populations, their assignments, and the table of results."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from trials import SMALL_FOREST, bias, designs, enumerate_trials, numbers, pairs, unpaired

import ploop
from ploop import DataError, DataWarning
from ploop.simulation import Population, replicate, rerandomize, summarize

WORLD = pairs(8, width=1)
OUTCOMES = {"treated_outcome": "t", "control_outcome": "c"}
SIMPLE = {"simple": ploop.simple_difference}


def population_of(w, table=None):
    table, design = w.table() if table is None else table, w.design()
    if w.p:
        return Population.unpaired(table, p=w.p, covariates=design["covariates"], **OUTCOMES)
    return Population.from_long(table, **design, **OUTCOMES)


def paired(table=None, **changes):
    table = WORLD.table() if table is None else table
    return Population.from_long(table, **OUTCOMES | {"pair": "set", "covariates": "z0"} | changes)


POPULATION = paired()
WORLDS = {"pairs": WORLD} | {k: w for k, w in designs(2).items() if k != "several arms"}


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize("design", WORLDS)
def test_an_assignment_reveals_the_trial_that_one_would_build_by_hand(design):
    w = WORLDS[design]
    w = w.but(z=w.z.round())  # with ties, only the outcomes order the units of a set
    *_, (_, other) = w.redraws([0, 1, 2])
    order = np.random.default_rng(0).permutation(len(w.table()))
    population = population_of(w, w.table().iloc[order])
    observed = population.observe(other.table().arm.iloc[order])
    assert population.effect == pytest.approx(w.effect)
    results = [ploop.estimate(trial, learner=SMALL_FOREST) for trial in (observed, other.trial())]
    assert_allclose(*map(numbers, results), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize("design", ["clusters by person", "clustered blocks"])
def test_exact_bias_is_the_mean_over_every_assignment(design):
    w = designs()[design]
    options = {"learner": SMALL_FOREST, "interpolation": "loo"}
    expected = bias(w, enumerate_trials(w), **options)
    assert abs(expected) > 1e-4
    assert population_of(w).exact_bias(partial(ploop.estimate, **options)) == pytest.approx(
        expected
    )


def test_unpaired_assignments_have_binomial_chances():
    chances = [chance for chance, _ in population_of(unpaired(6, 0.35)).assignments()]
    assert_allclose(sorted(chances), sorted(chance for chance, _ in unpaired(6, 0.35).redraws()))


def test_a_trial_becomes_a_population_with_a_constant_effect():
    trial = WORLD.trial()
    population = Population.from_experiment(trial, effect=2)
    assert population.effect == pytest.approx(2)
    again = ploop.simple_difference(population.observe(WORLD.arm))
    assert_allclose(numbers(again), numbers(ploop.simple_difference(trial)))
    assert abs(population.exact_bias(ploop.simple_difference)) < 1e-10


def test_exact_bias_says_that_it_holds_a_third_arm_still():
    population = Population.from_experiment(designs()["several arms"].trial())
    with pytest.warns(DataWarning, match="third arm"):
        population.exact_bias(ploop.simple_difference)


def test_the_table_agrees_with_enumeration_within_its_own_errors():
    results = [ploop.simple_difference(trial) for _, trial in POPULATION.assignments()]
    errors = np.array([result.estimate for result in results]) - WORLD.effect
    intervals = np.array([result.conf_int(0.8) for result in results]) - WORLD.effect
    truth = {
        "bias": 0,
        "true_se": errors.std(),
        "nominal_se": np.sqrt(np.mean([result.variance for result in results])),
        "coverage": (intervals.prod(axis=1) <= 0).mean(),
        "mse": (errors**2).mean(),
    }
    row = rerandomize(POPULATION, SIMPLE, n_assignments=1000, level=0.8).loc["simple"]
    for name, value in truth.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_mc"]
    assert row.bias_mc == pytest.approx(row.true_se / np.sqrt(1000))
    assert row.coverage_mc == pytest.approx(np.sqrt(row.coverage * (1 - row.coverage) / 999))
    delta = (errors**2).std() / np.sqrt(1000) / (2 * errors.std())
    assert row.true_se_mc == pytest.approx(delta, rel=0.2)


def test_runs_are_seeded_share_their_assignments_and_extend_each_other():
    estimators = {"b": ploop.simple_difference, "a": ploop.simple_difference}
    short, long = (replicate(POPULATION, estimators, n_assignments=n) for n in (13, 25))
    assert_frame_equal(short, long[:26])
    assert (long.error[0::2].to_numpy() == long.error[1::2].to_numpy()).all()
    assert list(summarize(long).index) == ["b", "a"]
    assert not short.equals(replicate(POPULATION, estimators, n_assignments=13, random_state=1))


def test_a_function_gives_each_assignment_a_fresh_population():
    effects = []

    def source(rng):
        effects.append(rng.normal(0, 100))
        return Population.from_long(
            WORLD.table().assign(t=WORLD.c + effects[-1]), pair="set", **OUTCOMES
        )

    runs = replicate(source, SIMPLE, n_assignments=12)
    assert len(set(effects)) == 12 and runs.error.abs().max() < 10


def test_warnings_come_once_and_an_exact_answer_covers():
    population = paired(WORLD.table().assign(c=WORLD.group / 10, t=WORLD.group / 10 + 0.3))
    with pytest.warns(DataWarning, match="In some assignments: The variance is zero") as caught:
        table = rerandomize(population, SIMPLE, n_assignments=25)
    assert len(caught) == 1 and table.notna().all(axis=None) and table.coverage["simple"] == 1


def test_a_covariate_may_match_the_order_of_the_rows():
    with warnings.catch_warnings(action="error"):
        population = paired(WORLD.table().assign(left=np.arange(16) % 2), covariates="left")
    assert population.effect == pytest.approx(WORLD.effect)


@pytest.mark.parametrize("column", ["t", "c"])
def test_a_missing_outcome_is_refused_or_dropped_on_request(column):
    table = WORLD.table()
    table.loc[0, column] = np.nan
    copy = table.copy()
    with pytest.raises(DataError, match=f"column '{column}'.*pair 0.*missing='drop'"):
        paired(table)
    with pytest.warns(DataWarning, match="Dropped 1 of 8 pairs") as caught:
        population = paired(table, missing="drop")
    assert len(caught) == 1 and population.effect == pytest.approx((WORLD.t - WORLD.c)[2:].mean())
    assert_frame_equal(table, copy)


@pytest.mark.filterwarnings("ignore::ploop.DataWarning")
@pytest.mark.parametrize("column", ["t", "c"])
def test_units_kept_without_an_outcome_are_refused(column):
    table = WORLD.table()
    assert Population.from_experiment(WORLD.trial(table, missing="keep")).effect == 0
    table.loc[0, ["y", column]] = np.nan
    with pytest.raises(DataError, match="kept 1 without one. Use missing='drop'"):
        Population.from_experiment(WORLD.trial(table, missing="keep"))
    with pytest.raises(DataError, match="kept 1 without one. Use missing='drop'"):
        paired(table, missing="keep")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: paired(treated_outcome="tt"), "treated_outcome= names 'tt'"),
        (lambda: paired(pair="sets"), "Did you mean 'set'?"),
        (lambda: paired(pair=["set"]), "pair= takes the name of one column"),
        (lambda: paired(covariate="z0"), "Did you mean 'covariates'?"),
        (lambda: paired(pair=None, block="set"), "also give treatment="),
        (lambda: paired(WORLD.table().assign(t=np.inf)), "Column 't' is infinite"),
        (lambda: population_of(designs()["several arms"]), "A population has two arms"),
        (lambda: Population.unpaired(WORLD.table(), p=50, **OUTCOMES), "p=50 must be a fraction"),
        (lambda: Population.unpaired(WORLD.table()[:3], **OUTCOMES), "at least 4 are needed"),
        (lambda: Population.from_experiment(WORLD.table()), "Expected an Experiment"),
        (lambda: Population.from_experiment(WORLD.trial(), effect=np.nan), "a finite number"),
        (lambda: POPULATION.observe([1, 0]), "a 0 or a 1 for each row"),
        (lambda: POPULATION.observe([1, 2] * 8), "a 0 or a 1 for each row"),
        (lambda: POPULATION.observe([1] * 16), "as many units of each set"),
        (lambda: POPULATION.draw(-1), "random_state=-1 must be a whole number"),
        (lambda: population_of(pairs(21)).assignments(), "The limit is 1,048,576 assignments"),
        (lambda: POPULATION.exact_bias("linear"), "a function from a trial to a Result"),
        (lambda: rerandomize(WORLD.trial(), SIMPLE), "Population.from_experiment"),
        (lambda: rerandomize(lambda rng: WORLD.trial(), SIMPLE), "must return a Population"),
        (lambda: rerandomize(POPULATION, ploop.estimate), "must map names to functions"),
        (lambda: rerandomize(POPULATION, {}), "must map names to functions"),
        (lambda: rerandomize(POPULATION, {None: ploop.estimate}), "must be text"),
        (lambda: rerandomize(POPULATION, {"a": lambda trial: 1.0}), "from a trial to a Result"),
        (lambda: rerandomize(POPULATION, SIMPLE, n_assignment=9), "Did you mean 'n_assignments'?"),
        (lambda: rerandomize(POPULATION, SIMPLE, n_assignments=1), "2 or more"),
        (lambda: rerandomize(POPULATION, SIMPLE, level=95), "level=95 must be a fraction"),
        (lambda: rerandomize(POPULATION, SIMPLE, n_jobs=0), "n_jobs=0"),
        (lambda: rerandomize(POPULATION, SIMPLE, progress="no"), "must be True or False"),
        (lambda: summarize(WORLD.table()), "the table from replicate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=re.escape(message)):
        call()


def test_people_deviate_from_their_cluster_as_they_do_under_its_arm():
    w = designs(2)["clusters by person"]
    rng = np.random.default_rng(0)
    table = w.table().sample(frac=1, random_state=0).reset_index(drop=True)
    table[["t", "c"]] += rng.normal(size=(len(table), 2)) * [3, 1]
    table["z0"] += rng.integers(0, 2, len(table))
    treated = table.arm ^ (table.set % 2)

    revealed = population_of(w, table).observe(treated)._units.people
    by_hand = w.trial(
        table.assign(arm=treated, y=np.where(treated, table.t, table.c))
    )._units.people
    assert (revealed.row == by_hand.row).all()
    assert_allclose(revealed.deviation, by_hand.deviation, atol=1e-12)


def test_a_completely_randomized_population():
    table = WORLD.table()[:8].assign(whole=1, arm=[1, 1, 1, 0, 0, 0, 0, 0])
    population = Population.from_long(table, block="whole", treatment="arm", **OUTCOMES)
    assert len(list(population.assignments())) == 56
    assert abs(population.exact_bias(ploop.simple_difference)) < 1e-10

    trial = ploop.Experiment.complete(table, outcome="y", treatment="arm")
    population = Population.from_experiment(trial, effect=2)
    assert population.draw().design == "complete"
    assert abs(population.exact_bias(ploop.simple_difference)) < 1e-10
