"""The default learner done slowly: every working model is refitted without every two units.

Only the table of working models comes from ploop. Each is a Gaussian process with a flat prior on
the level and on the effect, and Jeffreys's prior on the scale of the noise. No covariate may have
an outlier, since ploop would add a winsorized copy of it.
"""

from functools import cache

import numpy as np

from ploop._fitting.default import MODELS

SET_VARIANCES = {"interpolated": (0, 0.5, 5), "outcomes": (0,), "differences": (100,)}


def standard(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def matern(distance):
    return (1 + distance) * np.exp(-distance)


def covariances(w, method, arms):
    """The prior of each model, and the covariances of its midpoints and of its effects."""
    sized, has_sets = np.ptp(w.size) > 0, w.p is None and w.group.max() > 0
    z = standard(np.column_stack([w.z, w.size, np.log(w.size)]) if sized else w.z)
    width, same_set = z.shape[1], w.group[:, None] == w.group
    mean_in_set = same_set / same_set.sum(axis=1, keepdims=True)
    gaps = np.abs(z[:, None] - z)

    linear = z @ z.T / width
    between = mean_in_set @ linear @ mean_in_set.T
    curves = matern(2 * gaps).mean(axis=2) / 2 + matern(np.sqrt((gaps**2).mean(axis=2)))
    intercepts = same_set / (mean_in_set @ precisions(w))
    in_size = 0.2 * matern(2 * gaps[..., -2]) if sized else 0

    for model in MODELS:
        if model.between_sets and not (has_sets and method == "interpolated"):
            continue
        if model.varying_effect and arms == "pooled":
            continue
        if model.effect_by_block and (np.bincount(w.group) >= 8).sum() < 2:  # two large strata
            continue
        for shared in SET_VARIANCES[method] if has_sets else (0,):
            midpoints = model.linear * linear + model.between_sets * between + in_size
            midpoints = midpoints + model.curves * curves + shared * intercepts
            effects = model.varying_effect * linear + model.effect_by_block * intercepts
            yield model.prior, midpoints, effects
            for variance, prior in model.strong.items():
                for column in z.T:
                    yield prior / width, midpoints + variance * np.outer(column, column), effects


def precisions(w):
    return w.size / np.exp(np.log(w.size).mean())


def fit(w, rows, midpoints, effects):
    """One model's log evidence in these rows, and its predictions (2, units) for the two arms."""
    sign, y, expected = w.arm[rows] - 0.5, w.y[rows], 0
    if w.p is None:
        free = np.column_stack([np.ones(len(y)), sign])
    else:  # an arm may be empty, so the effect has a wide prior, centred on the simple difference
        expected = y[sign > 0].mean() - y[sign < 0].mean()
        y = y - expected * sign
        free, effects = np.ones((len(y), 1)), effects + 1000
    covariance = midpoints[rows][:, rows] + np.outer(sign, sign) * effects[rows][:, rows]
    covariance += np.diag(1 / precisions(w)[rows])

    information = free.T @ np.linalg.solve(covariance, free)
    coefficients = np.linalg.solve(information, free.T @ np.linalg.solve(covariance, y))
    residual = y - free @ coefficients
    dual = np.linalg.solve(covariance, residual)
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    evidence = -(determinants + (len(y) - 2) * np.log(residual @ dual)) / 2

    midpoint = coefficients[0] + midpoints[:, rows] @ dual
    effect = expected + coefficients[1:].sum() + effects[:, rows] @ (sign * dual)
    return evidence, [midpoint + effect / 2, midpoint - effect / 2]


def imputations(w, predict):
    """Both outcomes (2, units), from a function that predicts them without some units.

    Under its own arm a unit is left out with each unit of its set that is in another. Under
    another arm it is left out with each unit of its set that is in that one.
    """
    predict, imputed = cache(predict), np.empty((2, len(w.arm)))
    for unit, own in enumerate(w.arm):
        for k, arm in enumerate((1, 0)):
            suitable = (w.arm != arm) if own == arm else (w.arm == arm)
            partners = [unit] if w.p else np.flatnonzero(suitable & (w.group == w.group[unit]))
            fits = [predict(frozenset((unit, partner))) for partner in partners]
            imputed[k, unit] = np.mean(fits, axis=0)[k, unit]
    return imputed


def training_rows(w, left_out):
    return [unit for unit, arm in enumerate(w.arm) if arm >= 0 and unit not in left_out]


def default_imputations(w, method="interpolated", arms="separate"):
    """What `learner="auto"` should impute in a small trial."""
    models = list(covariances(w, method, arms))

    def predict(left_out):
        rows = training_rows(w, left_out)
        evidence, predictions = zip(*(fit(w, rows, *parts) for _, *parts in models), strict=True)
        weights = np.exp(evidence - np.max(evidence)) * [prior for prior, *_ in models]
        return np.average(predictions, axis=0, weights=weights)

    return imputations(w, predict)


def augmented_estimate(w, imputed):
    """Augmented inverse probability weighting, with each unit weighted by its size."""
    means = []
    for arm, predicted in zip((1, 0), imputed, strict=True):
        inside = w.arm == arm
        share = (np.bincount(w.group, inside) / np.bincount(w.group))[w.group]
        chance = share if w.p is None else (w.p if arm else 1 - w.p)
        means.append(np.average(predicted + inside * (w.y - predicted) / chance, weights=w.size))
    return means[0] - means[1]
