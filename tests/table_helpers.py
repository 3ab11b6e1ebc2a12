"""A clean synthetic table, and what it means for a messy one to give the same trial."""

import re

import numpy as np
import pandas as pd
import pytest

from ploop import DataError, DataWarning, Experiment
from ploop._errors import collected_warnings


def clean_table(n_sets=12, arms=(1, 0), seed=0):
    rng = np.random.default_rng(seed)
    n = n_sets * len(arms)
    x = rng.normal(size=n)
    t = rng.permuted(np.tile(arms, (n_sets, 1)), axis=1).ravel()
    return pd.DataFrame(
        {
            "match": np.arange(1, n_sets + 1).repeat(len(arms)),
            "t": t,
            "x": x,
            "age": rng.integers(20, 70, n),
            "site": rng.permutation(np.resize(["east", "north", "west"], n)),
            "y": 2 * x + (t == 1) + rng.normal(size=n),
        }
    )


def build(data, **options):
    defaults = {"outcome": "y", "treatment": "t", "covariates": ["x", "age", "site"]}
    if "block" not in options:
        defaults["pair"] = "match"
    return Experiment.from_long(data, **defaults | options)


def changed(data, column, rows, value):
    """A copy with `value` in those rows of the column."""
    kind = float if isinstance(value, float) and data[column].dtype.kind in "if" else object
    data = data.astype({column: kind})
    data.loc[rows, column] = value
    return data


def assert_same(trial, expected):
    """Every number that the estimator reads is equal, to the last bit."""
    for name in ("outcome", "arm", "covariates", "group", "size"):
        ours, theirs = getattr(trial._units, name), getattr(expected._units, name)
        np.testing.assert_array_equal(ours, theirs, err_msg=name, strict=True)


def refused(*words):
    """Expect a DataError that says all of `words`."""
    return pytest.raises(DataError, match=all_of(words))


def warned(make, *words):
    """What `make` returns, after exactly one DataWarning that says all of `words`."""
    with pytest.warns(DataWarning, match=all_of(words)) as record:
        trial = make()
    assert len(record) == 1, [str(warning.message) for warning in record]
    return trial


def all_of(words):
    return "".join(f"(?=.*{re.escape(word)})" for word in words)


def first_complaint(make):
    """The error of `make`, or else its first warning."""
    with collected_warnings() as messages:
        try:
            make()
        except DataError as error:
            return str(error)
    return messages[0]


# Twenty pairs with test scores, and every design that can read them.
SCORES = clean_table(20)[["match", "t", "x", "age"]].assign(id=np.arange(101, 141))
SCORES = SCORES.assign(x=(50 + 10 * SCORES.x).round(1))
SCORES = SCORES.assign(
    y=(SCORES.x + 6 * SCORES.t + np.random.default_rng(1).normal(0, 5, 40)).round(1)
)
ROLES = {"outcome": "y", "treatment": "t"}
DESIGNS = {
    "pairs": lambda d, **more: Experiment.from_long(d, **ROLES, pair="match", **more),
    "blocks": lambda d, **more: Experiment.from_long(d, **ROLES, block="match", **more),
    "clusters": lambda d, **more: Experiment.from_long(
        d, **ROLES, pair="match", cluster="id", **more
    ),
    "complete": lambda d, **more: Experiment.complete(d, **ROLES, **more),
    "unpaired": lambda d, **more: Experiment.unpaired(d, **ROLES, **more),
}
