"""Work for other processes, which must be able to import it."""

import os

from threadpoolctl import threadpool_info


def threads_or_death(name, after=None):
    if name == "fatal":
        os._exit(9)
    return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}


def pid_or_death(spared, name):
    """Dies at the name `fatal`, in any process but `spared`."""
    if name == "fatal" and os.getpid() != spared:
        os._exit(9)
    return os.getpid()
