import os
from functools import partial

import psutil
import pytest

from lagwise.parallel import helper_processes, spread
from support.workers import pid_or_death


def test_no_process_is_started_unless_the_caller_allows_it():
    assert spread([os.getpid] * 4, 4, 2, "calls") == [os.getpid()] * 4


def test_this_process_does_what_a_helper_loses():
    calls = [partial(pid_or_death, os.getpid(), name) for name in ("fatal", "b", "c", "d")]
    with helper_processes():
        assert spread(calls, 4, 2, "calls") == [os.getpid()] * 4


def test_calls_share_their_helpers_and_an_error_is_raised_as_it_is():
    with helper_processes():
        first, second = (set(spread([os.getpid] * 4, 4, 2, "calls")) for _ in range(2))
        [helper] = first - {os.getpid()}
        assert second - {os.getpid()} == {helper}
        assert spread((partial(abs, -n) for n in range(50)), 50, 2, "calls") == [*range(50)]
        with pytest.raises(ZeroDivisionError):
            spread([partial(divmod, 1, 0), os.getpid], 2, 2, "calls")
    assert not psutil.pid_exists(helper)
