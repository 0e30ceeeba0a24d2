import os
from pathlib import Path

import pytest

from dmlcont import learners
from dmlcont.datasets import fetch_jobcorps

os.environ.setdefault("MPLBACKEND", "Agg")

ALLOWED_SKIP = "needs the R package grf"


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("DMLCONT_DATA")
    if not folder or not (Path(folder) / "jobcorps.csv").is_file():
        pytest.skip("needs the Job Corps files: set DMLCONT_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def jobcorps(data_folder):
    return fetch_jobcorps()


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


NEEDS = {
    "torch": learners.NN(),
    "r": learners.RLearner(fit="function(x, y) 0", predict="function(model, x) 0"),
    "grf": learners.GRF(),
}


def pytest_runtest_setup(item):
    for marker, learner in NEEDS.items():
        if item.get_closest_marker(marker):
            try:
                learner.check()
            except ImportError as error:
                pytest.skip(str(error))


def fail_if_skipped(report):
    """Under DMLCONT_NO_SKIPS, a test that did not run is a failure; grf's only if it is "grf"."""
    if (strictness := os.environ.get("DMLCONT_NO_SKIPS")) and report.skipped:
        reason = str(report.longrepr)
        if strictness == "grf" or ALLOWED_SKIP not in reason:
            report.outcome, report.longrepr = "failed", f"Unexpected skip: {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped((yield))
