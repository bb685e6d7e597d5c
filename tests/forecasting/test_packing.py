import zlib

import numpy as np
import pytest

from lagwise.forecasting.packing import pack, stored_record, unpack
from support.trained import model_until

RANDOM = np.random.default_rng(0)
LOAD = 5000 + RANDOM.normal(0, 50, 4000).cumsum()
ODD = [np.nan, np.inf, -np.inf, -0.0, 5e-324, -1e30, 1e30]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("curve", "share"),
    [(LOAD[900:], 0.1), (LOAD.round(1), 0.5), (LOAD * 1.1, 0.9), (LOAD[:1], 99)],
    ids=["stored load", "one decimal", "any", "one value"],
)
def test_every_bit_comes_back_from_fewer_bytes(curve, share, dtype):
    curve = np.r_[curve, ODD].astype(dtype)
    method, planes = pack(curve, LOAD)
    assert unpack(method, planes, curve.dtype, LOAD).tobytes() == curve.tobytes()
    assert len(zlib.compress(planes.tobytes())) < share * curve.nbytes


def test_a_saved_models_record_is_read_without_the_model(tmp_path):
    model = model_until("2021-03-10")
    model.save(tmp_path)
    for name, values in stored_record(tmp_path).items():
        np.testing.assert_array_equal(values, getattr(model.record, name))
