"""P-LOOP: unbiased covariate adjustment for pair-randomized trials, with any learner.

The names in `__all__` are the public interface. Modules that start with an underscore may change.
"""

__version__ = "0.3.0"

from . import datasets, design, plot, simulation
from ._analysis.attrition import Attrition, attrition
from ._analysis.comparators import regression, simple_difference
from ._analysis.estimate import compare, covariance_terms, estimate
from ._analysis.family import family
from ._analysis.ratios import Ratio, ratio_of_effects, ratio_of_means
from ._analysis.randomization import RandomizationTest, randomization_test
from ._analysis.result import Result
from ._analysis.subgroups import Subgroups, subgroups
from ._errors import DataError, DataWarning
from ._files.read import read_table
from ._learners.forest import Forest
from ._learners.interface import Learner, Task
from ._fitting.covariance import CovarianceTerms
from ._report.report import Report, report
from ._trial.experiment import Experiment

__all__ = [
    "Attrition",
    "CovarianceTerms",
    "DataError",
    "DataWarning",
    "Experiment",
    "Forest",
    "Learner",
    "RandomizationTest",
    "Ratio",
    "Report",
    "Result",
    "Subgroups",
    "Task",
    "attrition",
    "compare",
    "covariance_terms",
    "datasets",
    "design",
    "estimate",
    "family",
    "plot",
    "randomization_test",
    "ratio_of_effects",
    "ratio_of_means",
    "read_table",
    "regression",
    "report",
    "simple_difference",
    "simulation",
    "subgroups",
]
