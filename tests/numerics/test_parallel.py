import os
import threading
import time
import warnings

import joblib
import pytest
import sklearn

from skqrmiss._numerics import parallel as _parallel
from skqrmiss._numerics.parallel import parallel_map
from skqrmiss._reporting import collecting, report

process_id = lambda _: os.getpid()  # noqa: E731  (workers cannot import a test's functions)


def test_a_short_job_stays_in_this_process():
    assert set(parallel_map(process_id, range(20), 2)) == {os.getpid()}


def test_a_long_job_moves_to_workers(monkeypatch):
    monkeypatch.setattr(_parallel, "_WORTH_PROCESSES", 0.0)
    monkeypatch.setattr(_parallel, "_PROBE_SECONDS", 0.0)
    assert parallel_map(process_id, range(20), 2)[-1] != os.getpid()


def test_a_chosen_backend_is_always_used():
    with joblib.parallel_config(backend="loky"):
        assert os.getpid() not in parallel_map(process_id, range(4), 2)


def test_each_thread_collects_its_own_warnings():
    def task(number):
        with collecting() as caught:
            report("ties", str(number), "Wait")
        return [found.message for found in caught]

    assert parallel_map(task, range(50), 2, threads=True) == [[f"{k}. Wait."] for k in range(50)]
    with pytest.raises(UserWarning):  # the suite's own filter is back
        warnings.warn("shown", stacklevel=1)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_get_scikit_learns_configuration_and_return_diagnostics(backend):
    def task(number):
        report("ties", f"Task {number}", "Wait")
        return sklearn.get_config()["transform_output"]

    config = sklearn.config_context(transform_output="pandas")
    with config, joblib.parallel_config(backend), collecting() as said:
        assert parallel_map(task, range(4), 2) == ["pandas"] * 4
    assert [found.message for found in said] == [f"Task {number}. Wait." for number in range(4)]


@pytest.mark.parametrize("request_", [{"require": "sharedmem"}, {"prefer": "threads"}], ids=str)
def test_a_request_for_threads_is_honoured_and_spares_the_warning_filters(request_):
    def task(_):
        time.sleep(0.001)
        return os.getpid(), threading.get_ident(), warnings.filters is filters

    filters = warnings.filters
    with joblib.parallel_config(**request_):
        processes, threads, spared = zip(*parallel_map(task, range(40), 2), strict=True)
    assert set(processes) == {os.getpid()} and threading.get_ident() not in threads and all(spared)
