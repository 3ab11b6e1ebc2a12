"""P-LOOP: unbiased covariate adjustment for pair-randomized trials, with any learner.

The names in `__all__` are the public interface. Modules that start with an underscore may change.
"""

__version__ = "0.1.0"

from . import datasets, plot, simulation
from ._comparators import regression, simple_difference
from ._errors import DataError, DataWarning
from ._estimate import compare, covariance_terms, estimate
from ._experiment import Experiment
from ._files import read_table
from ._forest import Forest
from ._learner import Learner, Task
from ._randomization import randomization_test
from ._result import Result

__all__ = [
    "DataError",
    "DataWarning",
    "Experiment",
    "Forest",
    "Learner",
    "Result",
    "Task",
    "compare",
    "covariance_terms",
    "datasets",
    "estimate",
    "plot",
    "randomization_test",
    "read_table",
    "regression",
    "simple_difference",
    "simulation",
]
