"""The package as installed from a wheel and from git, away from the checkout and its tools."""

import json
import os
import shutil
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ploop

ROOT = Path(__file__).resolve().parents[1]
TRIAL = """
import ploop
trial = ploop.Experiment.from_long(
    ploop.datasets.schools(), outcome="pass_rate", treatment="treated", pair="pair",
    covariates="pretest",
)
"""
REPORT = """
import json
ploop.estimate(trial, learner="forest")  # which compiles its kernel
print(json.dumps([ploop.__file__, ploop.estimate(trial).estimate]))
"""


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def needed(name):
    """The distributions that installing this one, with no extras, brings in."""
    requirements = map(Requirement, metadata.requires(name) or [])
    names = {r.name for r in requirements if not r.marker or r.marker.evaluate({"extra": ""})}
    return {canonicalize_name(name)}.union(*map(needed, names))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree's package, as a git repository of its own."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "ploop", folder / "ploop", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def dependencies(tmp_path_factory):
    """A folder that links to the run-time dependencies and to nothing else."""
    folder = tmp_path_factory.mktemp("dependencies")
    for name in needed("ploop-estimator") - {"ploop-estimator"}:
        distribution = metadata.distribution(name)
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(distribution.locate_file(top))
    return folder


def install(what, folder):
    pip = ("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation")
    run(sys.executable, *pip, "--target", folder, what)


def analyse(site, dependencies, **variables):
    """Run the main job with only these two folders to import from; return what it said."""
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    environment["PYTHONPATH"] = f"{site}{os.pathsep}{dependencies}"
    done = run(sys.executable, "-S", "-c", TRIAL + REPORT, env=environment, cwd=site.parent)
    scope = {}
    exec(TRIAL, scope)
    path, value = json.loads(done.stdout)
    assert Path(path).is_relative_to(site)
    assert value == pytest.approx(ploop.estimate(scope["trial"]).estimate, rel=1e-12)
    return done.stderr


def test_a_wheel_runs_and_compiles_only_once(source, dependencies, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    install(next(tmp_path.glob("*.whl")), tmp_path / "site")
    assert (tmp_path / "site/bin/ploop").exists() and (tmp_path / "site/ploop/py.typed").exists()
    assert analyse(tmp_path / "site", dependencies).count("compiling") == 1
    assert analyse(tmp_path / "site", dependencies) == ""


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_install_runs_with_nowhere_to_write(source, dependencies, tmp_path):
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run(*git, "init")
    run(*git, "add", "ploop", "pyproject.toml", "README.md", "LICENSE")
    run(*git, "commit", "--no-gpg-sign", "-m", "test")
    install(f"git+{source.as_uri()}", tmp_path / "site")

    # A file where each cache folder should be stops even root, which ignores permissions.
    blocked = tmp_path / "site/ploop/__pycache__"
    shutil.rmtree(blocked, ignore_errors=True)
    blocked.touch()
    said = analyse(tmp_path / "site", dependencies, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert "compiling" in said


def test_a_linear_analysis_loads_nothing_heavy():
    code = TRIAL + "ploop.estimate(trial, learner='linear'); import sys; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", code).stdout.split())
    assert "ploop" in loaded
    assert not loaded & {"matplotlib", "numba", "sklearn", "nbdev", "fastcore", "scipy.stats"}


def test_an_interrupt_ends_a_run_that_would_take_hours():
    code = TRIAL + (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "forest = ploop.Forest(n_trees=10**6)\n"
        "many = ploop.Experiment.from_long(ploop.datasets.schools(20000), outcome='pass_rate',"
        " treatment='treated', pair='pair', covariates='pretest')\n"
        "ploop.estimate(many, learner=forest, method='outcomes', n_jobs=2, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            while (line := process.stderr.read1()) and b"trees" not in line:
                pass
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
