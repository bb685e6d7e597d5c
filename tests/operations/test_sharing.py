import os
from functools import partial

import pytest

from lagwise.operations.sharing import share
from support.jobs import name_and_pid


@pytest.mark.parametrize(("second", "processes"), [("b", 2), ("fatal", 1)])
def test_results_come_in_order_even_if_a_helper_dies(second, processes):
    names = ["a", second, "c", "d", "e"]
    results = share(partial(name_and_pid, os.getpid()), names, 2)
    assert [name for name, _ in results] == names
    assert len({pid for _, pid in results}) == processes
