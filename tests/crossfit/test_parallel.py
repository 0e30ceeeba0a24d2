"""The same result on one job, two jobs and a cluster; Ctrl-C; threads; the progress bar."""

import io
import os
import platform
import signal
import subprocess
import sys
import time

import joblib
import psutil
import pytest
from distributed import Client, LocalCluster
from known_truth import GRID, QUICK, normal_dose
from process import ENVIRONMENT, command, run
from threadpoolctl import threadpool_info, threadpool_limits

from dmlcont import dml, learners
from dmlcont.crossfit import threads, workers
from dmlcont.errors import Caution
from dmlcont.learners.bridges.messages import report

DATA = normal_dose(600)


def fitted(**options):
    fit = dml("y ~ t | .", DATA, grid=GRID, folds=3, repeats=2, **options)
    return fit.conf_int(uniform=True), fit.partial_effects().cov_params()


def assert_identical(found, expected):
    assert all(a.equals(b) for a, b in zip(found, expected, strict=True))


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize(
    "learner", ["auto", pytest.param("nn", marks=[pytest.mark.torch, pytest.mark.slow])]
)
def test_two_jobs(learner, backend):
    with joblib.parallel_config(backend=backend):
        assert_identical(fitted(learner=learner, n_jobs=2), fitted(learner=learner, n_jobs=1))


def logging_lasso(folder, die):
    """A learner that notes the process of each outcome fit, and may kill the third."""

    class Logging(learners.Lasso):
        def fit_outcome(self, training):
            (folder / f"{os.getpid()}-{time.monotonic_ns()}").touch()
            if die and len(list(folder.iterdir())) >= 3 and not (folder / "0-died").exists():
                (folder / "0-died").touch()
                os._exit(1)
            return super().fit_outcome(training)

    return Logging()


@pytest.mark.parametrize("die", [False, True], ids=["steady", "a worker is lost"])
@pytest.mark.slow
def test_a_dask_cluster(client, tmp_path, die):
    workers = set(client.run(os.getpid).values())
    with joblib.parallel_config(backend="dask"):
        found = fitted(learner=logging_lasso(tmp_path, die))
    assert_identical(found, fitted(learner="lasso", n_jobs=1))
    processes = [int(path.name.partition("-")[0]) for path in tmp_path.iterdir()]
    assert len(processes) >= 6
    assert os.getpid() not in processes
    assert workers & set(processes)
    assert (tmp_path / "0-died").exists() == die


@pytest.mark.slow
def test_the_data_goes_to_a_cluster_once(client):
    data = normal_dose(100_000)
    sent = []
    submit = client.submit

    def measuring(function, *args, **options):
        import cloudpickle

        sent.append(len(cloudpickle.dumps((function, args, options))))
        return submit(function, *args, **options)

    client.submit = measuring
    with joblib.parallel_config(backend="dask"):
        dml("y ~ t | .", data, grid=0, bandwidth=0.3, **QUICK)
    assert len(sent) == 1 + 5 * 4  # the outcome, the density and the average effect's two
    assert sum(size > 100_000 for size in sent) == 1


def test_a_task_runs_on_one_thread_and_the_limits_are_restored():
    class Counting(learners.Lasso):
        def fit_outcome(self, training):
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}
            return super().fit_outcome(training)

    with threadpool_limits(2):
        before = threadpool_info()
        dml("y ~ t | .", DATA, grid=0, learner=Counting(), folds=2)
        assert threadpool_info() == before


def test_the_limits_are_restored_when_the_first_task_to_start_is_not_the_last_to_end():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_info
        from dmlcont.crossfit.threads import quiet_single_thread

        def counts():
            return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

        before = counts()
        tasks = [(ThreadPoolExecutor(1), quiet_single_thread()) for _ in range(2)]
        for thread, limit in tasks:
            thread.submit(limit.__enter__).result()
        print(counts())
        for thread, limit in tasks:
            thread.submit(limit.__exit__, None, None, None).result()
        print(counts() == before)
    """
    variables = dict.fromkeys(threads.THREAD_VARIABLES.values(), "2")
    assert run(code, **variables).splitlines() == ["{1}", "True"]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_a_fit_and_its_workers(tmp_path, n_jobs):
    code = f"""
        import os, pathlib, signal, time
        from dmlcont import datasets, dml, learners

        class Slow(learners.Lasso):
            def fit_outcome(self, training):
                pathlib.Path({str(tmp_path)!r}, str(os.getpid())).touch()
                time.sleep(600)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            dml("y ~ t | .", datasets.simulate("bounded").data, learner=Slow(), n_jobs={n_jobs})
        except KeyboardInterrupt:
            print("stopped", flush=True)
            input()  # lives on, as a notebook does
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command(code), env=ENVIRONMENT, text=True, **pipes) as process:
        try:
            while len(list(tmp_path.iterdir())) < n_jobs and process.poll() is None:
                time.sleep(0.1)
            workers = {int(path.name) for path in tmp_path.iterdir()} - {process.pid}
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "stopped\n"
            assert not any(map(psutil.pid_exists, workers))
            process.communicate("\n", timeout=60)
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [("auto", True, True), ("auto", False, False), (True, False, True), (False, True, False)],
)
def test_the_progress_bar(monkeypatch, progress, terminal, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("dmlcont.progress.DELAY", 0)
    dml("y ~ t | .", DATA, grid=0, progress=progress, **QUICK)
    assert bool(stream.getvalue()) == shown


def reporting(shared, task):
    report(Caution(shared if task % 2 else "even", f"Task {task}."))
    return task, os.getpid()


def run_reporting(n_jobs):
    notes = []
    results = workers.Workers("odd", n_jobs, False).map(reporting, range(4), notes)
    tasks, processes = zip(*results, strict=True)
    assert tasks == (0, 1, 2, 3)
    assert notes == [Caution("even", "Task 0."), Caution("odd", "Task 1.")]
    return set(processes)


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_what_a_task_reports_comes_back_once(backend):
    with joblib.parallel_config(backend=backend):
        run_reporting(2)


@pytest.mark.slow
def test_a_dask_cluster_of_one_thread():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert os.getpid() not in run_reporting(-1)
        assert_identical(fitted(n_jobs=-1, **QUICK), fitted(n_jobs=1, **QUICK))


@pytest.mark.slow
@pytest.mark.torch
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_library_that_a_task_loads_has_one_thread_there_and_its_own_count_afterwards(n_jobs):
    code = f"""
        import os, joblib, threadpoolctl
        from dmlcont.crossfit import threads, workers

        def counts():
            import torch
            pools = threadpoolctl.threadpool_info()
            return {{torch.get_num_threads(), *(pool["num_threads"] for pool in pools)}}

        def task(*_):
            with threads.quiet_single_thread():
                return counts()

        with joblib.parallel_config(backend="threading"):
            print(*workers.Workers(None, {n_jobs}, False).map(task, [0, 1], []))
        print(counts(), os.environ["OMP_NUM_THREADS"])
    """
    variables = dict.fromkeys(threads.THREAD_VARIABLES.values(), "2")
    assert run(code, **variables).splitlines() == ["{1} {1}", "{2} 2"]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Dask's setting is glibc's")
def test_a_task_reuses_freed_memory_on_a_dask_worker_and_then_leaves_its_setting():
    code = """
        import resource, numpy as np
        from dmlcont.crossfit.threads import quiet_single_thread

        def pages():
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            for _ in range(50):
                np.ones(200_000)
            return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

        with quiet_single_thread():
            print(pages())
        print(pages())
    """
    inside, after = map(int, run(code, MALLOC_TRIM_THRESHOLD_="65536").split())
    assert 10 * inside < after
