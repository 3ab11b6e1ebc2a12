"""Workers change no answer, and progress goes to standard error."""

import os
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.linear_model import Ridge
from trials import SMALL_FOREST, Neighbours, pairs

import ploop
from ploop.simulation import Population, replicate

TRIAL = pairs(12).trial()
POPULATION = Population.from_experiment(TRIAL, effect=1)
LINEAR = partial(ploop.estimate, learner="linear")


def simulation(**options):
    estimators = {"linear": LINEAR, "simple": ploop.simple_difference}
    runs = replicate(POPULATION, estimators, n_assignments=30, **options)
    return runs[["error", "variance"]].to_numpy()


def randomization(**options):
    return ploop.randomization_test(
        TRIAL, learner="linear", n_resamples=450, **options
    ).null_distribution


def refits(**options):
    return ploop.estimate(TRIAL, learner=Ridge(), folds=3, **options).pairs.to_numpy()


def covariances(**options):
    return ploop.covariance_terms(TRIAL, learner="linear", **options).matrix


def trees(**options):
    return ploop.estimate(TRIAL, learner="forest", **options).pairs.to_numpy()


JOBS = [simulation, randomization, refits, covariances]


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes, which listen on the loopback address only."""
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")
    quiet = {"dashboard_address": None, "worker_dashboard_address": None, "host": "127.0.0.1"}
    quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as local,
        distributed.Client(local, set_as_default=True) as client,
    ):
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("job", JOBS)
def test_a_dask_cluster_gives_identical_results(cluster, job):
    assert os.getpid() not in cluster.run(os.getpid).values()
    before = tasks_done(cluster)
    with parallel_config("dask"):
        spread = job(n_jobs=-1)
    assert tasks_done(cluster) > before
    assert np.array_equal(spread, job())


@pytest.mark.parametrize("job", [*JOBS, trees])
def test_threads_give_identical_results(job):
    with parallel_config("threading"):
        assert np.array_equal(job(n_jobs=2), job())


def test_worker_processes_give_identical_results_and_pass_on_errors():
    assert np.array_equal(simulation(n_jobs=2), simulation())
    with pytest.raises(ploop.DataError, match="Did you mean 'linear'"):
        replicate(
            POPULATION, {"a": partial(ploop.estimate, learner="liner")}, n_assignments=20, n_jobs=2
        )


@pytest.mark.parametrize("job", [*JOBS, trees])
def test_progress_is_shown_on_standard_error_when_asked(job, capsys):
    quiet = job(progress=False)
    capsys.readouterr()  # the first forest may say that it is compiling
    job(progress=False), job()
    assert capsys.readouterr() == ("", "")
    assert np.array_equal(job(progress=True), quiet)
    out, err = capsys.readouterr()
    assert out == "" and "100%" in err


@pytest.mark.parametrize("learner", [SMALL_FOREST, Neighbours()], ids=["forest", "refit"])
def test_a_randomization_test_shows_one_bar_and_not_one_for_each_fit(learner, capsys):
    options = {"learner": learner, "method": "differences", "n_resamples": 9, "progress": True}
    ploop.randomization_test(TRIAL, **options)
    err = capsys.readouterr().err
    assert "assignments" in err and "trees" not in err and "refits" not in err
