import threading

import pytest

from ridematch_env import _parallel


@pytest.fixture
def busy_helper():
    release = threading.Event()
    held = _parallel._pool(1).submit(release.wait, 30)
    yield held
    release.set()


def test_the_caller_does_not_wait_for_a_thread_that_has_not_begun(busy_helper):
    calls = _parallel.run_side_by_side(lambda number: (number, threading.get_ident()), [(0,), (1,)])
    assert calls == [(0, threading.get_ident()), (1, threading.get_ident())]
    assert not busy_helper.done()


def test_no_call_outlasts_a_failure():
    begun, failing, ended = threading.Event(), threading.Event(), []

    def work(fails):
        if fails:
            begun.wait(30)
            failing.set()
            raise KeyError
        begun.set()
        failing.wait(30)
        ended.append(threading.Event().wait(0.05))

    with pytest.raises(KeyError):
        _parallel.run_side_by_side(work, [(True,), (False,)])
    assert ended
