"""Run tasks through joblib, with the same numbers for every backend and worker count."""

import functools
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import joblib

T = TypeVar("T")
R = TypeVar("R")

# A worker process takes about two seconds to start, so shorter jobs finish sooner at home.
_WORTH_PROCESSES = 6.0
_PROBE_SECONDS = 0.1
_BATCHES_PER_WORKER = 16


class _SharedContext:
    """Holds a process-wide setting from the first thread's entry to the last one's exit."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._lock, self._users = make, threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._context = self._make()
                self._context.__enter__()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._context.__exit__(None, None, None)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# BLAS sums in an order that depends on its thread count, and joblib changes that count.
single_threaded_blas = _SharedContext(lambda: _thread_pools().limit(limits=1, user_api="blas"))

_sinks = threading.local()


@contextmanager
def _divert_warnings() -> Iterator[None]:
    with warnings.catch_warnings(action="always"):
        show = warnings.showwarning

        def divert(message: Any, *details: Any) -> None:
            sink = getattr(_sinks, "current", None)
            show(message, *details) if sink is None else sink.append(message)

        warnings.showwarning = divert  # type: ignore[assignment]
        yield


_diverted = _SharedContext(_divert_warnings)


@contextmanager
def silenced() -> Iterator[list[Warning]]:
    """Collect this thread's warnings unshown, for refits that the caller reports on once."""
    outer = getattr(_sinks, "current", None)
    _sinks.current = []
    try:
        with _diverted():
            yield _sinks.current
    finally:
        _sinks.current = outer


def _backend_was_chosen() -> bool:
    """Whether the caller picked a backend: joblib heeds a preference only if they did not."""
    get = joblib.parallel.get_active_backend
    return type(get(prefer="threads")[0]) is type(get(prefer="processes")[0])


def _run_batch(function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    with single_threaded_blas():
        return [function(task) for task in tasks]


def parallel_map(
    function: Callable[[T], R],
    tasks: Sequence[T],
    n_jobs: int | None,
    *,
    progress: str | None = None,
    threads: bool = False,
) -> list[R]:
    """Return ``[function(task) for task in tasks]``.

    Tasks run in this process until their pace shows that workers would pay for their start.
    Under ``joblib.parallel_config(backend=...)`` they always go to that backend. `threads` says
    that `function` releases the GIL; `progress` is the label of a progress bar.
    """
    chosen = len(tasks) > 1 and _backend_was_chosen()
    workers = joblib.effective_n_jobs(n_jobs) if len(tasks) > 1 else 1
    results: list[R] = []
    with _progress_bar(progress, len(tasks)) as advance, single_threaded_blas():
        began = time.perf_counter()
        while len(results) < len(tasks) and (workers == 1 or not (chosen or threads)):
            results.append(function(tasks[len(results)]))
            advance(1)
            spent, done = time.perf_counter() - began, len(results)
            if done == 1:
                began += spent  # the first task may have paid for compilation
            elif workers > 1 and spent > _PROBE_SECONDS:
                left = len(tasks) - done
                if left > 1 and spent / (done - 1) * left > _WORTH_PROCESSES:
                    break
        rest = tasks[len(results) :]
        if rest:
            size = -(-len(rest) // (workers * _BATCHES_PER_WORKER))
            jobs = [
                joblib.delayed(_run_batch)(function, rest[first : first + size])
                for first in range(0, len(rest), size)
            ]
            streams = joblib.parallel.get_active_backend()[0].supports_return_generator
            parallel = joblib.Parallel(
                n_jobs=workers if n_jobs is None else n_jobs,
                prefer="threads" if threads else None,
                return_as="generator" if progress and streams else "list",
            )
            for batch in parallel(jobs):
                results.extend(batch)
                advance(len(batch))
    return results


@contextmanager
def _progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], Any]]:
    if label is None:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label) as bar:
        yield bar.update
