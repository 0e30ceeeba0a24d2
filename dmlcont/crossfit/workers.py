"""Running tasks through joblib, with the same result on any backend."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from dmlcont.catching import caught
from dmlcont.crossfit.threads import releasing_new_libraries
from dmlcont.errors import Caution, not_yet_given
from dmlcont.learners.bridges.messages import collected

Result = TypeVar("Result")


class Workers:
    """Runs functions of some shared data, which goes to a cluster only once."""

    def __init__(self, shared: object, n_jobs: int | None, in_this_thread: bool) -> None:
        from joblib import effective_n_jobs
        from joblib.parallel import get_active_backend

        self.backend, _ = get_active_backend()
        self.on_dask = type(self.backend).__name__ == "DaskDistributedBackend"
        alone = n_jobs == 1 if self.on_dask else effective_n_jobs(n_jobs) == 1
        self.alone, self.shared, self.n_jobs = alone or in_this_thread, shared, n_jobs
        if self.on_dask and not self.alone:
            self.shared, self.n_jobs = _send_once(self.backend.client, shared), n_jobs or -1

    def map(
        self, function: Callable[[Any, Any], Result], tasks: Sequence[object], notes: list[Caution]
    ) -> Iterator[Result]:
        """Yield ``function(shared, task)`` for each task, in order.

        What the tasks pass to `messages.report` is added to `notes`, each kind once.
        """
        with ExitStack() as stack:
            stack.enter_context(releasing_new_libraries())
            results = self._start(partial(_with_messages, function), tasks)
            if hasattr(results, "close"):
                stack.callback(results.close)  # so that Ctrl-C stops the workers at once
            for result, messages in results:
                for note in messages:  # one fit may repeat itself too
                    notes += not_yet_given([note], notes)
                yield result

    def _start(
        self, run: Callable[[Any, Any], Result], tasks: Sequence[object]
    ) -> Iterable[Result]:
        from joblib import Parallel, delayed

        backend, shared = self.backend, self.shared
        if self.alone or not tasks:
            return (run(shared, task) for task in tasks)
        if self.on_dask and backend.effective_n_jobs(-1) == 1:
            # joblib would run these here, where the data is only a future.
            return (backend.client.submit(run, shared, t, pure=False).result() for t in tasks)
        lazily = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(n_jobs=self.n_jobs, batch_size=1, return_as=lazily)
        return parallel(delayed(run)(shared, task) for task in tasks)


def _with_messages(
    function: Callable[[Any, Any], Result], shared: object, task: object
) -> tuple[Result, list[Caution]]:
    with collected() as messages:
        return function(shared, task), messages


def _send_once(client: Any, shared: object) -> Any:
    """Put the data on the cluster as a task's result, which outlives any worker that is lost."""
    with caught():  # Dask warns that the graph is large
        return client.submit(lambda: shared, key=None, pure=False)
