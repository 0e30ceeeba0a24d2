"""What a user's learner warns of reaches the user, and other threads keep their warnings."""

import threading
import warnings

import pytest
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dmlcont import DMLWarning, datasets, dml
from dmlcont.learners.bridges import weight_routes

DATA = datasets.simulate("bounded", n=300).data


def notes_of(learner, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dml("y ~ t | .", DATA, learner=learner, grid=0.5, **options)
    return fit, [(each.category, str(each.message)) for each in caught]


class Chatty(LinearRegression):
    def fit(self, x, y, sample_weight=None):
        warnings.warn(f"the gap is {x.sum():.3e}", RuntimeWarning, stacklevel=1)
        warnings.warn("something else", UserWarning, stacklevel=1)
        warnings.warn("for developers", DeprecationWarning, stacklevel=1)
        return super().fit(x, y, sample_weight)


def test_a_learner_that_did_not_converge_says_so_in_the_summary():
    fit, given = notes_of(MLPRegressor(hidden_layer_sizes=3, max_iter=2))
    assert [kind for kind, text in given if "ConvergenceWarning" in text] == [DMLWarning]
    assert "ConvergenceWarning" in str(fit.summary())


def test_each_kind_comes_once_whatever_its_numbers():
    texts = [text for _, text in notes_of(Chatty())[1] if "Chatty warned" in text]
    assert len(texts) == 2
    assert "RuntimeWarning: the gap" in texts[0]
    assert "something else" in texts[1]


def test_another_thread_keeps_its_warnings_during_a_fit():
    class Starter(LinearRegression):
        def fit(self, x, y, sample_weight=None):
            other = threading.Thread(target=warnings.warn, args=["from another thread"])
            other.start()
            other.join()
            return super().fit(x, y, sample_weight)

    before = [*warnings.filters], warnings.showwarning
    assert (UserWarning, "from another thread") in notes_of(Starter())[1]
    assert (warnings.filters, warnings.showwarning) == before


@pytest.mark.parametrize("make", [Ridge, StandardScaler, lambda: make_pipeline(Ridge())])
@pytest.mark.parametrize("method", ["fit", "score"])
def test_requests_are_read_without_the_private_method(make, method):
    model = make()

    class Public:
        def __getattr__(self, name):
            if name == "_get_metadata_request":
                raise AttributeError(name)
            return getattr(model, name)

    for ask in (weight_routes._takes, weight_routes._request):
        assert ask(Public(), method) == ask(model, method)
