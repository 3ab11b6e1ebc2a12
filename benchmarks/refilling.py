"""New numbers in a trial that has already been built.

Reading and checking a table takes longer than analysing a small trial. A study that draws thousands
of tables with one layout therefore builds the first, and puts the others' arrays in its place.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import ploop


def refilled(template: ploop.Experiment, **arrays: Any) -> ploop.Experiment:
    """The template with a new `outcome`, `arm`, `covariates` or `size` for each row of its table.

    The covariates must be numbers with no missing value, which need no encoding.
    """
    units = template._units
    in_order: dict[str, Any] = {
        name: np.asarray(values, dtype=getattr(units, name).dtype)[units.row]
        for name, values in arrays.items()
    }
    return replace(template, _units=replace(units, **in_order).sorted())


def with_covariates(trial: ploop.Experiment, names: list[str]) -> ploop.Experiment:
    """The same trial with only some of its numeric covariates."""
    columns = trial._units.covariates[:, [trial._columns.index(name) for name in names]]
    units = replace(trial._units, covariates=columns).sorted()
    return replace(trial, covariates=tuple(names), _columns=tuple(names), _units=units)
