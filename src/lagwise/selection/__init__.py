"""Input selectors, in scikit-learn's style."""

from lagwise.methods import MethodTable

SELECTORS = MethodTable(
    "selector",
    {
        "correlation": "lagwise.selection.filters:CorrelationFilter",
        "mutual-information": "lagwise.selection.filters:MutualInformationFilter",
        "acf": "lagwise.selection.autocorrelation:ACFPeaks",
        "pacf": "lagwise.selection.autocorrelation:PACFFilter",
        "lasso": "lagwise.selection.lasso:LassoSelector",
        "gmdh": "lagwise.selection.gmdh:GMDHSelector",
        "ffs": "lagwise.selection.ffs:ForwardSelector",
        "relevance": "lagwise.selection.relevance:RelevanceSelector",
        "fixed": "lagwise.selection.fixed:FixedLags",
    },
)
