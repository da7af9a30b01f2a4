import threading
import time

import pytest

from kobold_gym.support.threads import ThreadPool


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_keep_their_order_and_only_the_caller_reports(threads):
    reports = []

    def piece(start, stop, name):
        time.sleep(0.002 * (start % 4))
        return name, start, stop

    with ThreadPool(threads, lambda _, done: reports.append((threading.get_ident(), done))) as pool:
        results = pool.run("stage", piece, 20, 3, "x")
    assert results == [("x", start, min(start + 3, 20)) for start in range(0, 20, 3)]
    callers, fractions = zip(*reports, strict=True)
    assert set(callers) == {threading.get_ident()}
    assert list(fractions) == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller_and_ends_the_work(in_caller):
    caller, begun = threading.get_ident(), []

    def piece(start, stop):
        begun.append(start)
        if (threading.get_ident() == caller) == in_caller:
            raise KeyError(start)
        time.sleep(0.01)

    with ThreadPool(2) as pool, pytest.raises(KeyError):
        pool.run(None, piece, 1000, 1)
    assert len(begun) < 1000
