"""Starts the notebooks' kernels quickly for the tests, by forking them from one warm process.

Most notebooks take longer to import their libraries than to run. The warm process imports them
once and does nothing else, so each notebook still has a new process to itself.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from typing import Any

from jupyter_client.provisioning import local_provisioner

LIBRARIES = ["ipykernel.kernelapp", "matplotlib.pyplot", "ploop", "pytest", "scipy.stats"]
# As the warm process has it. A kernel must not see the folders that pytest adds for itself.
PLAIN_PATH = [folder for folder in sys.path if folder]


def _end_with_the_tests() -> None:
    tests = multiprocessing.parent_process()
    assert tests is not None
    tests.join()
    os.killpg(0, signal.SIGKILL)


def _run_kernel(arguments: list[str], folder: str, environment: dict[str, str]) -> None:
    import matplotlib
    import pandas
    from ipykernel.kernelapp import launch_new_instance

    os.setsid()
    os.chdir(folder)
    os.environ.update(environment)
    sys.path[:] = PLAIN_PATH
    multiprocessing.set_start_method(None, force=True)
    # A kernel asks for this through the environment, which is too late after the import.
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    pandas.set_option("display.max_columns", 20)  # likewise, pandas has decided on a terminal
    with open(os.devnull, "w") as nowhere:  # outputs reach the tests as messages
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    launch_new_instance(arguments)


class ForkedKernel:
    """As much of `subprocess.Popen` as Jupyter asks of a kernel's process."""

    stdin = stdout = stderr = None

    def __init__(self, command: list[str], *, cwd: str, env: dict[str, str], **_: Any) -> None:
        arguments = command[command.index("-f") :]  # the connection file
        context = multiprocessing.get_context("forkserver")
        self._process = context.Process(target=_run_kernel, args=(arguments, str(cwd), env))
        self._process.start()
        assert self._process.pid is not None
        self.pid = self._process.pid
        # Jupyter stops a kernel by its process group, which must no longer be ours.
        while os.getpgid(self.pid) != self.pid:
            time.sleep(0.005)

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self) -> int | None:
        self._process.join()
        return self._process.exitcode

    def send_signal(self, number: int) -> None:
        os.kill(self.pid, number)


def fork_kernels() -> None:
    """Have Jupyter fork its kernels from now on, where that is safe."""
    if sys.platform == "linux":
        multiprocessing.set_forkserver_preload([__name__, *LIBRARIES])
        local_provisioner.launch_kernel = ForkedKernel  # type: ignore[assignment]
