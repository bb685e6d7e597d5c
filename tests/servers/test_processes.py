import socket
import subprocess
import sys

import psutil
import pytest

from lagwise.errors import InputError, LagwiseError
from lagwise.servers.stack import Service, check_port
from support.ports import eventually

SPAWNER = """
import subprocess, sys, time
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
print(child.pid, flush=True)
time.sleep(600)
"""
OWNER = """
import pathlib, sys, time
from lagwise.servers.stack import Service
service = Service("It", [sys.executable, "-c", sys.argv[1]], {}, pathlib.Path(sys.argv[2]))
time.sleep(600)
"""


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.system
def test_a_service_and_its_children_do_not_outlive_a_killed_owner(tmp_path):
    log = tmp_path / "it.log"
    with subprocess.Popen([sys.executable, "-c", OWNER, SPAWNER, log]) as owner:
        try:
            grandchild = int(eventually(lambda: log.exists() and log.read_text(), "its start"))
            assert not ended(grandchild)
        finally:
            owner.kill()
    eventually(lambda: ended(grandchild), "its end", seconds=30)


def test_a_service_that_stops_is_reported_with_the_end_of_its_log(tmp_path):
    service = Service("It", [sys.executable, "-c", "exit('no luck')"], {}, tmp_path / "it.log")
    with pytest.raises(LagwiseError, match=r"It stopped\. .*it\.log ends:\s+no luck"):
        service.wait_until(lambda: False)
    service.stop()


def test_a_taken_port_is_named_with_its_flag():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port}, for MLflow, is taken.*--mlflow-port"):
            check_port("127.0.0.1", port, "MLflow", "--mlflow-port")
