"""The default learner: its closed form, its symmetries, degenerate data and every option."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle_default import augmented_estimate, default_imputations
from trials import METHODS, imputed_by_row, numbers, pairs, unpaired, world

import ploop

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")

SMALL = {
    "pairs": pairs(7),
    "complete": world([(1, 1, 1, 1, 0, 0, 0, 0, 0)]),
    "strata and a third arm": world([(1, 0) * 4, (1, 0, -1), (1, 0)]),
    "clusters": world([(1, 0), (1, 1, 0, 0), (1, 0, 0)], layout="size"),
    "unpaired": unpaired(12, 0.4),
}
WITH_PEOPLE = SMALL | {"people": pairs(7, layout="cluster")}
ROUTES = pytest.mark.parametrize("folds", [None, 3], ids=["closed form", "cross-fitted"])


def assert_sound(result):
    assert np.isfinite([*numbers(result), result.p_value, *result.conf_int()]).all()
    assert np.isfinite(result.pairs.effect).all() and result.df >= 1
    assert (result.weights >= 0).all() and result.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "design, options",
    [
        *((design, {}) for design in SMALL),
        ("two large strata", {"method": "outcomes"}),
        ("pairs", {"method": "outcomes"}),
        ("pairs", {"method": "differences"}),
        ("clusters", {"arms": "pooled"}),
    ],
    ids=str,
)
def test_the_closed_form_equals_real_refits(design, options):
    w = SMALL.get(design) or world([(1, 0) * 4] * 2)
    w = w.but(z=np.tanh(w.z / 2))  # without outliers
    expected, result = default_imputations(w, **options), ploop.estimate(w.trial(), **options)
    assert_allclose(imputed_by_row(result), expected, rtol=0, atol=1e-8)
    assert result.estimate == pytest.approx(augmented_estimate(w, expected), abs=1e-8)


def test_on_pairs_the_variance_is_the_residuals_without_the_inflation_from_leaving_out():
    result = ploop.estimate(SMALL["pairs"].trial())
    assert result.variance == pytest.approx((result.pairs.residual**2).sum() / 7**2 * 6 / 7)
    assert result.df == 6


@pytest.mark.parametrize("design", [*WITH_PEOPLE, "250 units"])
def test_seeds_names_and_the_order_of_covariates_and_arms_change_nothing(design):
    w = WITH_PEOPLE.get(design) or pairs(125)
    table = w.table().assign(z1=lambda table: table.z1.round())
    before = ploop.estimate(w.trial(table))

    renamed = table.assign(set=[f"site {(7 - b) % 200}" for b in table.set])
    swapped = w.but(p=w.p and 1 - w.p).trial(renamed, treated=0, control=1, covariates=["z1", "z0"])
    after = ploop.estimate(swapped, random_state=5)
    assert_allclose(numbers(after), np.multiply(numbers(before), [-1, 1, 1]), rtol=1e-8)
    assert_allclose(after.weights, before.weights, atol=1e-8)


@ROUTES
@pytest.mark.parametrize("design", WITH_PEOPLE)
def test_shifts_and_scales_carry_through(design, folds):
    w = WITH_PEOPLE[design]
    table = w.table()
    before = ploop.estimate(w.trial(table), folds=folds)
    for scale in (-1e-100, 1e100):
        moved = table.assign(y=scale * (table.y + 1e4), z0=(table.z0 - 50) / abs(scale))
        after = ploop.estimate(w.trial(moved), folds=folds)
        expected = [scale * before.estimate, abs(scale) * before.std_error, before.df]
        assert_allclose([after.estimate, after.std_error, after.df], expected, rtol=1e-7)


@ROUTES
@pytest.mark.parametrize("design", WITH_PEOPLE)
def test_a_constant_effect_is_added_to_the_estimate(design, folds):
    w, effect = WITH_PEOPLE[design], 5000
    before, after = (ploop.estimate(v.trial(), folds=folds) for v in (w, w.but(t=w.t + effect)))
    moved = [after.estimate - effect, after.std_error]
    assert_allclose(moved, [before.estimate, before.std_error], rtol=1e-6)


def degenerate(w):
    """By name, the same trial with outcomes or covariates that strain a regression."""
    n, z = len(w.arm), w.z[:, 0]
    first, zero = np.arange(n) == np.argmax(w.arm), np.zeros(n)
    return {
        "all zero": w.but(t=zero, c=zero),
        "constant": w.but(t=zero + 0.1, c=zero + 0.1),
        "one event": w.but(t=1.0 * first, c=zero),
        "the arm": w.but(t=zero + 1, c=zero),
        "a perfect fit": w.but(t=2 * z + 1, c=2 * z),
        "a wild outcome": w.but(t=w.t + 1e12 * first),
        "a wild covariate": w.but(z=w.z + 1e12 * first[:, None]),
        "a repeated covariate": w.but(z=np.column_stack([z, z, -3 * z])),
        "a covariate that is the arm": w.but(z=np.column_stack([z, w.arm == 1])),
        "more covariates than units": w.but(z=np.random.default_rng(0).normal(size=(n, n + 5))),
    }


@ROUTES
@pytest.mark.parametrize("design", ["complete", "people", "unpaired", "32 pairs"])
def test_degenerate_data_give_finite_answers(design, folds):
    w = WITH_PEOPLE.get(design) or pairs(32)  # enough for the cross-fitted route to grow trees
    for name, case in degenerate(w).items():
        result = ploop.estimate(case.trial(), folds=folds)
        assert_sound(result)
        if name in ("all zero", "constant", "the arm") and design != "people":
            assert result.estimate == pytest.approx(case.effect, abs=1e-6), name


@pytest.mark.parametrize("learner", ["auto", "linear", ploop.Forest(n_trees=30)], ids=repr)
@pytest.mark.parametrize(
    "w",
    [
        world([(1, 1, 0, 0)]),
        world([(1, 1, 0, 0)], layout="size"),
        world([(1, 1, 0, 0, -1)]),
        world([(1, 1, *[0] * 9)]),
        world([(1, 0, 0), (1, 0)]),
        unpaired(4, 0.5),
    ],
    ids=["four", "four clusters", "a third arm", "two treated", "two blocks", "unpaired"],
)
def test_the_smallest_trials(w, learner):
    for options in ({}, {"folds": 2}, {"covariance": True}):
        assert_sound(ploop.estimate(w.trial(), learner=learner, **options))


@pytest.mark.parametrize("n_pairs, width", [(20, 320), (126, 310)])
def test_hundreds_of_covariates_do_no_harm(n_pairs, width):
    trial = pairs(n_pairs, width=width).trial()
    result = ploop.estimate(trial, method="differences")
    assert_sound(result)
    assert result.std_error < 1.05 * ploop.simple_difference(trial).std_error


@ROUTES
@pytest.mark.parametrize("lost", ["one", "most of an arm"])
@pytest.mark.parametrize("layout", ["pair", "size", "cluster"])
def test_units_without_an_outcome(layout, lost, folds):
    w = pairs(8, layout=layout)
    table = w.table()
    gone = (table.arm == 1) & (table.set < (1 if lost == "one" else 6))
    results = [
        ploop.estimate(w.trial(table.assign(y=y.mask(gone)), missing="keep"), folds=folds)
        for y in (table.y, table.y + 1000)
    ]
    assert_sound(results[0])
    assert_allclose(*map(numbers, results), rtol=1e-7)


@pytest.mark.parametrize("design", WITH_PEOPLE)
def test_every_option_that_the_design_allows(design):
    w = WITH_PEOPLE[design]
    trial, methods = w.trial(), [m for m in METHODS if not (w.p and m == "differences")]
    variances = ["auto", "pooled", "by_position"][: {"complete": 1, "pairs": 3}.get(design, 2)]
    for method, arms, folds in product(methods, ("separate", "pooled"), (None, 2)):
        assert_sound(ploop.estimate(trial, method=method, arms=arms, folds=folds))
    for variance, folds in product(variances, (None, 3)):
        assert_sound(ploop.estimate(trial, variance=variance, folds=folds, covariance=True))


def test_the_options_of_named_learners_are_accepted_and_change_nothing():
    trial = SMALL["pairs"].trial()
    for options in ({"interpolation": "loo"}, {"interpolation": "by_position"}):
        result = ploop.estimate(trial, encoding="concat", **options)
        assert numbers(result) == numbers(ploop.estimate(trial))


def test_options_restrict_the_working_models():
    def kinds(**options):
        return set(ploop.estimate(SMALL["pairs"].trial(), **options).weights.index)

    assert kinds() - kinds(method="outcomes") == {"slopes within and between sets"}
    assert kinds() - kinds(arms="pooled") == {"varying effect"}
    assert kinds() - kinds(folds=3) == {"nonlinear"}
