import os
from pathlib import Path

import pytest

# Two test processes share two cores, and results must not depend on the thread count anyway.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _own_forecast_cache(tmp_path_factory):
    """Or the pretrained member would answer from what an earlier run has left."""
    os.environ["HF_ASSETS_CACHE"] = str(tmp_path_factory.mktemp("assets"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of operators' files, which is not part of the project."""
    folder = os.environ.get("LAGWISE_DATA")
    if not folder:
        pytest.skip("set LAGWISE_DATA to a folder of real load files")
    return Path(folder)
