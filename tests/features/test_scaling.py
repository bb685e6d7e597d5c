import numpy as np
import pytest
from sklearn import preprocessing

from lagwise.errors import InputError
from lagwise.features.scaling import fit_scaling


@pytest.mark.parametrize(
    ("kind", "reference"),
    [
        ("standard", preprocessing.StandardScaler),
        ("minmax", preprocessing.MinMaxScaler),
        ("max", preprocessing.MaxAbsScaler),
        ("none", preprocessing.FunctionTransformer),
    ],
)
def test_agrees_with_scikit_learn_on_constant_and_missing_values_too(kind, reference):
    values = np.random.default_rng(0).normal(-20, 30, size=(50, 4))
    values[:, 1], values[:, 2], values[3, 0] = 0.1, 0.0, np.nan
    scaling = fit_scaling(kind, values)
    np.testing.assert_allclose(scaling.apply(values), reference().fit_transform(values), atol=1e-12)
    np.testing.assert_allclose(scaling.invert(scaling.apply(values)), values)


def test_unknown_kind_names_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'minmax'"):
        fit_scaling("min-max", [1.0])
