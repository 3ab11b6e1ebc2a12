"""The randomization test that refits, the interval that inverts a test, and the arguments."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from trials import METHODS, SMALL_FOREST, Neighbours, designs, pairs, unpaired, world

import ploop
from ploop import DataError, DataWarning, randomization_test

pytestmark = pytest.mark.filterwarnings("ignore::ploop.DataWarning")
ALTERNATIVES = ("two-sided", "greater", "less")


def under_null(w, effect=0.0):
    """The population that shows w's outcomes, if every effect is `effect`."""
    control = w.y - effect * (w.arm == 1)
    return w.but(c=control, t=control + effect)


def statistics(w, **options):
    """The studentized estimate under each assignment, one `estimate` at a time."""
    return [ploop.estimate(x.trial(), **options).statistic for _, x in under_null(w).redraws()]


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("outcome", ["continuous", "tenths", "binary"])
def test_without_covariates_it_is_scipy_s_permutation_test(outcome, alternative):
    w = pairs(9, width=0)
    y = {"continuous": w.y, "tenths": w.y.round() / 10, "binary": 1.0 * (w.y > 1)}[outcome]
    effect = 0.1 * (outcome != "binary")
    differences = (y[w.arm == 1] - y[w.arm == 0] - effect).round(12)
    whole = (differences * 1e12).round()  # so that scipy's ties are exact
    expected = stats.permutation_test(
        [whole], np.sum, permutation_type="samples", alternative=alternative
    )
    test = randomization_test(w.but(t=y, c=y).trial(), effect=effect, alternative=alternative)
    assert test.exact and len(test.null_distribution) == 2**9
    assert test.p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(
    "options",
    [
        {"learner": "auto"},
        {"learner": SMALL_FOREST, "random_state": 3},
        {"learner": Neighbours(), "folds": 3},
        {"learner": "linear", "interpolation": "loo", "arms": "pooled"},
    ],
    ids=["auto", "forest", "refit", "leaky linear"],
)
def test_it_reruns_the_whole_estimator(options):
    w = pairs(5, width=1)
    test = randomization_test(w.trial(), refit=True, **options)
    assert test.statistic == pytest.approx(ploop.estimate(w.trial(), **options).statistic)
    assert_allclose(np.sort(test.null_distribution), np.sort(statistics(w, **options)), atol=1e-9)


@pytest.mark.parametrize(
    "w, options",
    [
        pytest.param(pairs(7, width=1), {"learner": "linear"}, id="linear"),
        pytest.param(pairs(7, width=0), {"alternative": "less"}, id="no covariates"),
        pytest.param(pairs(4), {"learner": SMALL_FOREST, "alternative": "greater"}, id="forest"),
        pytest.param(pairs(4), {"learner": Neighbours(), "method": "differences"}, id="refit"),
        pytest.param(pairs(3), {"alternative": "greater"}, id="auto"),
        pytest.param(
            pairs(4, layout="cluster"), {"learner": "linear", "method": "outcomes"}, id="clusters"
        ),
        pytest.param(
            world([(1, 0, 0), (1, 1, 0), (1, 0)]),
            {"learner": SMALL_FOREST, "method": "differences"},
            id="blocks",
        ),
        pytest.param(world([(1, 0, -1), (1, 0, 0), (1, 0)], width=0), {}, id="several arms"),
    ],
)
def test_the_size_never_exceeds_the_level(w, options):
    redraws, options = under_null(w, 2.5).redraws(), options | {"refit": True}
    p = np.array([randomization_test(x.trial(), effect=2.5, **options).p_value for _, x in redraws])
    assert all((p <= alpha).mean() <= alpha + 1e-12 for alpha in p)
    assert p.min() <= 1 / 6 and p.max() == pytest.approx(1)  # it does reject, too


def test_the_size_in_an_unpaired_trial_weighs_assignments_by_their_chance():
    w = under_null(unpaired(5, 0.35, width=0), 2.5)
    columns = {"treated_outcome": "t", "control_outcome": "c"}
    population = ploop.simulation.Population.unpaired(w.table(), p=w.p, **columns)
    chances, redraws = zip(*w.redraws(), strict=True)
    p = np.array(
        [randomization_test(population.observe(x.arm), effect=2.5).p_value for x in redraws]
    )
    assert_allclose([np.dot(chances, p <= alpha + 1e-12) for alpha in p], p)


@pytest.mark.parametrize(
    "design, count",
    [("clusters by person", 2**4), ("mixed blocks", 2**3 * 3), ("unequal allocation", 3 * 2 * 4)],
)
def test_it_redraws_as_the_design_drew(design, count):
    w, options = designs(width=1)[design], {"learner": "linear", "method": "outcomes"}
    test = randomization_test(w.trial(), **options)
    assert test.exact and len(test.null_distribution) == count
    assert_allclose(np.sort(test.null_distribution), np.sort(statistics(w, **options)), atol=1e-9)


@pytest.mark.parametrize(
    "w",
    [
        pairs(9, width=0),
        world([(1, 0, 0, -1)] * 4 + [(1, 0, 0, 0, 0)], width=0),
        unpaired(9, 0.25, width=0),
    ],
    ids=["pairs", "blocks", "unpaired"],
)
def test_sampled_assignments_follow_the_enumerated_distribution(w):
    exact, drawn = randomization_test(w.trial()), randomization_test(w.trial(), n_resamples=400)
    assert exact.exact and not drawn.exact and len(drawn.null_distribution) == 400
    gaps = np.abs(drawn.null_distribution[:, None] - exact.null_distribution)
    assert gaps.min(axis=1).max() < 1e-9
    noise = np.sqrt(exact.p_value * (1 - exact.p_value) / 400)
    assert abs(drawn.p_value - exact.p_value) < 4 * noise + 1 / 400


def test_it_enumerates_exactly_when_the_resamples_suffice():
    trial = pairs(7, width=0).trial()
    assert randomization_test(trial, n_resamples=128).exact
    assert not randomization_test(trial, n_resamples=127).exact


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_a_sampled_p_value_counts_the_observed_assignment(alternative):
    trial = pairs(30).trial()
    for effect in (1.0, -50.0):
        options = {"learner": "linear", "alternative": alternative, "effect": effect}
        test = randomization_test(trial, n_resamples=99, **options)
        score = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
        assert (
            test.p_value
            == (1 + (score(test.null_distribution) >= score(test.statistic)).sum()) / 100
        )
    assert test.p_value == (1 if alternative == "less" else 0.01)


def test_the_seed_fixes_the_draws_and_the_order_of_the_rows_does_not_matter():
    w = pairs(20)

    def null(table, seed):
        options = {"learner": "linear", "n_resamples": 450, "random_state": seed}
        return randomization_test(w.trial(table), **options).null_distribution

    first = null(w.table(), 0)
    assert (first == null(w.table()[::-1], 0)).all() and (first != null(w.table(), 1)).any()
    assert len(np.unique(first)) > 445  # batches do not repeat each other


@pytest.mark.parametrize("width", [0, 1])
def test_identical_differences(width):
    w = pairs(8, width=width)
    trial = w.but(c=w.group / 10, t=w.group / 10 + 0.3).trial()
    test = randomization_test(trial, learner="linear")
    assert test.p_value == 2 / 2**8 and not np.isnan(test.null_distribution).any()
    assert (
        randomization_test(trial, learner="linear", effect=0.3, method="differences").p_value == 1
    )
    if not width:
        assert test.conf_int() == pytest.approx((0.3, 0.3))


def awkward(name):
    w, unit = pairs(12), np.arange(24)
    return {
        "plain": w,
        "shared": w.but(z=np.column_stack([w.z, w.group % 2])),
        "collinear": w.but(z=np.column_stack([w.z, w.z @ [0.3, 2]])),
        "category of one": w.but(z=np.column_stack([w.z, unit == 0])),
        "category of two": w.but(z=np.column_stack([w.z, np.isin(unit, (0, 2))])),
        "outlier": w.but(z=np.where(unit[:, None] == 0, 999, w.z)),
        "far from zero": w.but(z=w.z + 1e6, t=w.t + 1e4, c=w.c + 1e4),
        "rare outcome": w.but(t=1.0 * (unit < 2) * (unit + 1), c=1.0 * (unit < 2) * (unit + 1)),
    }[name]


@pytest.mark.parametrize(
    "name",
    [
        "plain",
        "shared",
        "collinear",
        "category of one",
        "category of two",
        "outlier",
        "far from zero",
        "rare outcome",
    ],
)
def test_the_batched_linear_path_equals_the_plain_one(name, monkeypatch):
    from ploop._exact import procedure

    batched, used = procedure.analyse_batch, []

    def declining(*arguments):
        used.append(True)
        estimate, variance, fragile = batched(*arguments)
        return estimate, variance, np.ones_like(fragile)

    trial = awkward(name).trial()
    for method, encoding in zip(METHODS, ("mean_diff", "concat", "mean_diff"), strict=True):
        options = {"learner": "linear", "method": method, "encoding": encoding, "n_resamples": 20}
        fast = randomization_test(trial, **options)
        with monkeypatch.context() as patch:
            patch.setattr(procedure, "analyse_batch", declining)
            slow = randomization_test(trial, **options)
        assert used.pop() and fast.p_value == slow.p_value
        assert_allclose(fast.null_distribution, slow.null_distribution, rtol=1e-8, atol=1e-9)
        assert fast.statistic == pytest.approx(
            ploop.estimate(trial, learner="linear", method=method, encoding=encoding).statistic
        )


@pytest.mark.parametrize(
    "w, level, options",
    [
        *[(pairs(8, width=1), 0.95, {"learner": "linear", "alternative": a}) for a in ALTERNATIVES],
        (pairs(25), 0.9, {"learner": "linear", "n_resamples": 199}),
        (pairs(6, width=0), 0.95, {}),
        (pairs(5), 0.8, {"learner": SMALL_FOREST, "method": "differences", "refit": True}),
        (designs(width=0)["clustered blocks"], 0.7, {}),
        (unpaired(6, 0.4, width=0), 0.8, {}),
    ],
    ids=[*ALTERNATIVES, "sampled", "six pairs", "forest", "clustered blocks", "unpaired"],
)
def test_the_interval_inverts_the_test(w, level, options):
    trial, alternative = w.trial(), options.get("alternative")
    low, high = randomization_test(trial, effect=-7, **options).conf_int(level)
    assert (np.isinf(low), np.isinf(high)) == (alternative == "less", alternative == "greater")
    for end, outwards in ((low, -0.01), (high, 0.01)):
        if np.isfinite(end):
            inside, outside = (
                randomization_test(trial, effect=end + step, **options).p_value
                for step in (-outwards, outwards)
            )
            assert outside <= 1 - level + 1e-12 < inside


def test_the_interval_says_when_it_cannot_be_bounded():
    five, everything = randomization_test(pairs(5, width=0).trial()), (-np.inf, np.inf)
    with pytest.warns(DataWarning, match=r"too few pairs or blocks \(5\) for a 95% interval"):
        assert five.conf_int() == everything
    assert np.isfinite(five.conf_int(0.9)).all()
    with pytest.warns(DataWarning, match="too few resamples"):
        assert (
            randomization_test(pairs(20, width=0).trial(), n_resamples=18).conf_int() == everything
        )
    with pytest.warns(DataWarning, match="Too few blocks or units"):
        assert randomization_test(unpaired(4, 0.5, width=0).trial()).conf_int() == everything


@pytest.mark.parametrize(
    "options, message",
    [
        ({"alternative": "two_sided"}, "Did you mean 'two-sided'?"),
        ({"n_resamples": 0}, "n_resamples=0 must be a whole number"),
        ({"refit": "yes"}, "refit='yes' must be 'auto', True or False"),
        ({"effect": np.nan}, "effect=nan must be a finite number"),
        ({"effect": "2"}, "effect='2' must be a finite number"),
        ({"n_resample": 99}, "Did you mean 'n_resamples'?"),
        ({"alternatve": "less"}, "Did you mean 'alternative'?"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(DataError, match=re.escape(message)):
        randomization_test(pairs(6).trial(), **options)


def test_the_test_shows_itself_and_survives_pickle():
    test = randomization_test(pairs(7, width=0).trial())
    assert "all 128" in repr(test) and "all 128" in test._repr_html_()
    assert pickle.loads(pickle.dumps(test)).conf_int() == test.conf_int()
    with pytest.raises(DataError, match="level=95"):
        test.conf_int(95)
