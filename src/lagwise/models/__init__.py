"""Support vector regressions, in scikit-learn's style."""

from lagwise.methods import MethodTable

MODELS = MethodTable(
    "model",
    {
        "eps-svr": "lagwise.models.svr:EpsilonSVR",
        "nu-svr": "lagwise.models.svr:NuSVR",
        "ls-svm": "lagwise.models.least_squares:LeastSquaresSVM",
        "plc-svm": "lagwise.models.plc:PLCSVM",
        "partially-linear": "lagwise.models.partially_linear:PartiallyLinearSVM",
    },
)
