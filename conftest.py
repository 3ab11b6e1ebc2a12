"""Settings shared by the tests and the notebooks that nbval runs."""

import os

from book.kernels import fork_kernels

# Progress bars appear only on slow runs, so they would make notebook outputs depend on timing.
os.environ["TQDM_DISABLE"] = "1"
# The test workers already fill the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
fork_kernels()


def pytest_sessionstart(session):
    """Compile the forest before any worker starts, so that no notebook prints the notice."""
    if not hasattr(session.config, "workerinput"):
        from ploop._learners.trees import compiled

        compiled()


def pytest_collection_modifyitems(items):
    """nbdev-clean strips execution counts, and nbval takes a cell without one for unrun."""
    for item in items:
        cell = getattr(item, "cell", None)
        if cell is not None and cell.execution_count is None:
            cell.execution_count = 1
