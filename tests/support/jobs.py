"""Jobs for worker processes, which must be able to import them."""

import os

from threadpoolctl import threadpool_info


def echo(argument, runner):
    return argument


def threads_or_death(name, runner):
    if name == "fatal":
        os._exit(9)
    return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}


def pid_or_death(spared, name, runner):
    """Dies at the name `fatal`, in any process but `spared`."""
    if name == "fatal" and os.getpid() != spared:
        os._exit(9)
    return os.getpid()


def die_in_a_retrain():
    from lagwise.operations.incidents import reported
    from lagwise.store.projects import Project

    with reported("retrain", Project(config_file="lagwise.yaml")):
        os._exit(9)
