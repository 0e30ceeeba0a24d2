import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from dmlcont import DataError, datasets
from dmlcont.datasets import jobcorps as source

DOSES = np.array([0.2, 0.5, 0.8])
CONTENT = b",y,d\n1,10.5,40\n2,0,800\n"


def mean_outcome(design, t, x):
    """E[Y | T=t, X=x], written from each design's definition."""
    if design in ("paper", "flat"):
        index = sum(x[:, j] / (j + 1) ** 2 for j in range(100))
        return 1.2 * index + (design == "paper") * (1.2 * t + t**2 + t * x[:, 0])
    if design == "binary":
        wave = -1 + 3 * t + t**2 + 3 * np.sin(3 * np.pi * (2 * t - 1) / 2) / (1 + t**2)
        return expit(wave + (1 + t) * (x[:, 2] + x[:, 3] - x[:, 0] - x[:, 1]))
    if design == "bounded":
        return 3 * t + x[:, 0] + x[:, 1]
    return t + x.sum(axis=1) * np.exp(-x.sum(axis=1) * t)


@pytest.mark.parametrize("design", ["paper", "flat", "binary", "bounded", "skewed"])
def test_the_truth_belongs_to_the_draw(design):
    sample = datasets.simulate(design, 40_000)
    y, t, x = sample.data["y"], sample.data["t"].to_numpy(), sample.data.to_numpy()[:, 2:]
    noise = y - mean_outcome(design, t, x)
    for weight in (1, t, x[:, 0]):
        assert stats.ttest_1samp(noise * weight, 0).pvalue > 1e-4
    assert_allclose(
        sample.curve(DOSES), [mean_outcome(design, d, x).mean() for d in DOSES], atol=0.04
    )
    difference = (sample.curve(DOSES + 1e-4) - sample.curve(DOSES - 1e-4)) / 2e-4
    assert_allclose(sample.slope(DOSES), difference, atol=1e-5)


def test_the_doses_have_their_stated_distributions():
    def draw(design):
        data = datasets.simulate(design, 20_000).data
        return data["t"].to_numpy(), data.to_numpy()[:, 2:]

    levels = [draw("bounded")[0]]
    t, x = draw("skewed")
    levels.append(1 - np.exp(-x.sum(axis=1) * t))
    t, x = draw("binary")
    tilt = 0.1 + 1.8 * expit(x @ [-1, -1, 1, 1])
    levels.append(tilt * t + (1 - tilt) * t**2)
    t, x = draw("paper")
    levels.append(stats.norm.cdf(t, stats.norm.cdf(3 * x @ np.arange(1.0, 101) ** -2) - 0.5, 0.75))
    assert min(stats.kstest(level, "uniform").pvalue for level in levels) > 1e-3
    assert_allclose(np.cov(x.T)[0, :3], [1, 0.5, 0], atol=0.04)


def test_a_seed_gives_one_sample():
    first, again, other = (datasets.simulate("bounded", 50, seed).data for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    with pytest.raises(ValueError, match="'paper', 'flat'"):
        datasets.simulate("papers")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body = 0, 200, CONTENT
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(source, "URL", f"http://127.0.0.1:{server.server_port}/emp_app.csv")
    monkeypatch.setattr(source, "SHA256", hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("DMLCONT_DATA", raising=False)
    yield server
    server.shutdown()
    server.server_close()


def test_the_download_is_cached_and_a_damaged_cache_is_replaced(server, tmp_path):
    assert datasets.fetch_jobcorps().to_dict("list") == {"y": [10.5, 0], "d": [40, 800]}
    datasets.fetch_jobcorps()
    assert server.requests == 1
    (tmp_path / "dmlcont" / "jobcorps.csv").write_bytes(CONTENT[:-5])
    assert len(datasets.fetch_jobcorps()) == 2
    assert server.requests == 2


@pytest.mark.parametrize(
    ("status", "body", "error", "message"),
    [
        (200, CONTENT.replace(b"40", b"41"), DataError, "SHA-256"),
        (200, CONTENT[:9], ConnectionError, "Could not download"),
        (404, CONTENT, ConnectionError, "404"),
    ],
    ids=["wrong hash", "cut short", "not found"],
)
def test_a_bad_download_is_refused_and_not_kept(server, tmp_path, status, body, error, message):
    server.status, server.body = status, body
    with pytest.raises(error, match=message):
        datasets.fetch_jobcorps()
    assert not list(tmp_path.rglob("*.csv"))


def test_a_refused_connection(server, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(source, "URL", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        with pytest.raises(ConnectionError, match="set DMLCONT_DATA"):
            datasets.fetch_jobcorps()


def test_a_local_folder_is_read_instead_and_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("DMLCONT_DATA", str(tmp_path))
    (tmp_path / "jobcorps.csv").write_bytes(CONTENT)
    assert len(datasets.fetch_jobcorps()) == 2
    (tmp_path / "jobcorps.csv").write_bytes(b"other")
    with pytest.raises(DataError, match="not the Job Corps file"):
        datasets.fetch_jobcorps()
    assert server.requests == 0


def test_the_real_file(jobcorps):
    assert jobcorps.shape == (4024, 51)
    assert {"y", "d", "female"} <= set(jobcorps)
