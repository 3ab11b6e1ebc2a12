"""From a study's draws to each estimator's width and true error over another's."""

import numpy as np
import pandas as pd

from benchmarks.runs import relative
from ploop.simulation import summarize


def against(runs: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """A row for each estimator: its coverage, and its mean width and root mean squared error."""
    wide = runs.pivot(index="draw", columns="estimator")
    table = summarize(runs)[["coverage", "coverage_mc"]]
    table = table.join(relative(wide["width"], baseline, "width"))
    squared = relative(wide["error"] ** 2, baseline, "mse")
    table["error"] = np.sqrt(squared["mse"])
    table["error_mc"] = squared["mse_mc"] / (2 * table["error"])
    return table


def overall(table: pd.DataFrame) -> pd.Series:
    """Over the rows, the geometric mean of each ratio and the mean coverage, with their errors."""
    figures: dict[str, float] = {}
    count = len(table)
    for name in table.columns.intersection(["width", "error"]):
        mean = np.exp(np.log(table[name]).mean())
        relative_error = np.linalg.norm(table[f"{name}_mc"] / table[name]) / count
        figures |= {name: mean, f"{name}_mc": mean * relative_error}
    if "coverage" in table:
        figures["coverage"] = table["coverage"].mean()
        figures["coverage_mc"] = np.linalg.norm(table["coverage_mc"]) / count
    return pd.Series(figures)
