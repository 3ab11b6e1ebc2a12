"""Synthetic populations of every design, and their assignments, made without ploop's help."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations, product

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin

import ploop

METHODS = ("outcomes", "differences", "interpolated")
SMALL_FOREST = ploop.Forest(n_trees=30, min_split=2)


class Neighbours(RegressorMixin, BaseEstimator):
    """A kernel smoother: quick to refit, happy with one row, and sensitive to the encoding."""

    def fit(self, x, y):
        self.x_, self.y_ = x, y
        return self

    def predict(self, x):
        kernel = 1 / (1 + np.abs(x[:, None] - self.x_).sum(axis=2)) ** 2
        return kernel @ self.y_ / kernel.sum(axis=1)


@dataclass(frozen=True, eq=False)
class World:
    """Both potential outcomes of each unit. `arm` is one assignment: 1, 0, or -1 for a third."""

    group: np.ndarray
    arm: np.ndarray
    z: np.ndarray
    t: np.ndarray
    c: np.ndarray
    size: np.ndarray
    layout: str = "pair"  # or "block", "size", "cluster", "unpaired"
    p: float | None = None

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def effect(self):
        return np.average(self.t - self.c, weights=self.size)

    @property
    def y(self):
        return np.select([self.arm == 1, self.arm == 0], [self.t, self.c], 87.5)

    def table(self):
        columns = {"y": self.y, "arm": self.arm, "set": self.group, "n": self.size}
        z = pd.DataFrame(self.z).add_prefix("z")
        table = pd.DataFrame(columns | {"t": self.t, "c": self.c} | dict(z.items()))
        if self.layout != "cluster":
            return table
        people = table.loc[table.index.repeat(self.size)].reset_index(names="unit")
        rank = people.groupby("unit").cumcount()
        return people.assign(y=people.y + rank - (people.n - 1) / 2)

    def design(self):
        """The arguments that describe `table()`, other than its outcome."""
        names = [f"z{j}" for j in range(self.z.shape[1])]
        return {"treatment": "arm", "covariates": names, "treated": 1, "control": 0} | {
            "pair": {"pair": "set"},
            "block": {"block": "set"},
            "size": {"block": "set", "size": "n"},
            "cluster": {"pair": "set", "cluster": "unit"},
            "unpaired": {"p": self.p},
        }[self.layout]

    def trial(self, table=None, **options):
        if self.layout == "pair" and table is None:
            z = self.z if self.z.size else None
            return ploop.Experiment.from_arrays(self.y, self.arm, self.group, z)
        build = ploop.Experiment.unpaired if self.p else ploop.Experiment.from_long
        table = self.table() if table is None else table
        return build(table, outcome="y", **self.design() | options)

    def redraws(self, sets=None):
        """(chance, world) for every assignment of these sets, the others staying as they are."""
        sets = np.unique(self.group) if sets is None else sets
        members = [np.flatnonzero(self.group == b) for b in sets]
        choices = [
            [(0,), (1,)] if self.p else sorted({*permutations(self.arm[m])}) for m in members
        ]
        for arms in product(*choices):
            arm, drawn = self.arm.copy(), np.concatenate(arms)
            arm[np.concatenate(members)] = drawn
            equal = 1 / np.prod([len(choice) for choice in choices])
            chance = np.where(drawn, self.p, 1 - self.p).prod() if self.p else equal
            yield chance, self.but(arm=arm)


def world(sets, *, width=2, seed=0, layout="block", p=None):
    """`sets` lists each set's arms. Outcomes are curved, and effects vary with z and with size."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(sets)), [len(arms) for arms in sets])
    n, level = len(group), rng.normal(size=len(sets))[group]
    arm = np.concatenate([rng.permutation(arms) for arms in sets])
    size = rng.integers(1, 9, n) if layout in ("size", "cluster") else np.ones(n, dtype=int)
    z = rng.normal(size=(n, max(width, 1))) + level[:, None]
    c = 2 * z[:, 0] + np.abs(z[:, -1]) - level + rng.normal(size=n)
    t = c + 1 + z[:, 0] + size / 4 + rng.normal(size=n) / 2
    return World(group, arm, z[:, :width], t, c, size, layout, p)


def pairs(n, **options):
    return world([(1, 0)] * n, **{"layout": "pair"} | options)


def unpaired(n, p, **options):
    arms = [(int(k < round(n * p)),) for k in range(n)]
    return world(arms, layout="unpaired", p=p, **options)


def designs(copies=1, **options):
    """A small population of every design beyond pairs of individuals."""
    return {
        "clusters by person": pairs(4 * copies, layout="cluster", **options),
        "clusters by size": pairs(4 * copies, layout="size", **options),
        "mixed blocks": world([(1, 0), (1, 0), (1, 1, 0), (1, 0)] * copies, **options),
        "unequal allocation": world([(1, 0, 0), (1, 0), (1, 0, 0, 0)] * copies, **options),
        "clustered blocks": world(
            [(1, 0), (1, 1, 0), (1, 0, 0)] * copies, layout="size", **options
        ),
        "several arms": world([(1, 0, -1), (1, 0), (1, 0), (1, 0)] * copies, **options),
        "unpaired": unpaired(6 * copies, 0.35, **options),
    }


def imputations(result, b):
    """What was imputed for pair b under either order, whichever was observed, and its weights."""
    row = result.pairs.loc[b]
    both = np.sort(row[["imputed_difference", "imputed_reversed"]].to_numpy())
    return np.append(both, row.filter(like="weight"))


@cache
def _redrawn_trials(population, b):
    return [(chance, redrawn.trial()) for chance, redrawn in population.redraws([b])]


def conditional_bias(population, b, **options):
    """The bias of set b's own term, over its assignments, with every other set held as it is."""
    own = population.group == b
    share = population.size * len(np.unique(population.group)) / population.size.sum()
    terms = [
        chance * ploop.estimate(trial, **options).pairs.effect[b]
        for chance, trial in _redrawn_trials(population, b)
    ]
    return sum(terms) - (share * (population.t - population.c))[own].sum()


def enumerate_trials(population):
    """The chance of each assignment, and the trial that it reveals."""
    chances, worlds = zip(*population.redraws(), strict=True)
    return np.array(chances), [redrawn.trial() for redrawn in worlds]


def bias(population, enumerated, **options):
    chances, trials = enumerated
    estimates = [ploop.estimate(trial, **options).estimate for trial in trials]
    assert np.std(estimates) > 1e-3  # so that a zero bias is not a constant's
    return chances @ estimates - population.effect


def covariances(enumerated, **options):
    """The true covariances between sets, and the mean of ploop's estimates of them."""
    chances, trials = enumerated
    tables = [ploop.estimate(trial, **options).pairs for trial in trials]
    true = np.cov([table.effect for table in tables], rowvar=False, aweights=chances, ddof=0)
    np.fill_diagonal(true, 0)
    assert np.abs(true).max() > 1e-4
    matrices = [ploop.covariance_terms(trial, **options).matrix for trial in trials]
    return true, np.average(matrices, axis=0, weights=chances)


def numbers(result):
    return result.estimate, result.variance, result.df


def imputed_by_row(result):
    """Both imputed outcomes (2, units), in the order of the table."""
    analysis = result._analysis
    return np.array(analysis.imputed)[:, np.argsort(analysis.units.row)]
