"""The strategies of a single model, which is fitted once and then forecasts."""

from lagwise.config.project import Config
from lagwise.forecasting.design import Design
from lagwise.forecasting.direct import Direct
from lagwise.forecasting.recursive import Recursive
from lagwise.forecasting.whole_series import WholeSeries
from lagwise.methods import ALL_MODELS
from lagwise.models.protocols import WholeSeriesModel

Single = Direct | Recursive | WholeSeries


def takes_whole_series(config: Config) -> bool:
    """Whether the model finds its own lags, so that there is nothing to select."""
    return issubclass(ALL_MODELS.load(config.model.method), WholeSeriesModel)


def single_for(design: Design) -> Single:
    return WholeSeries(design) if takes_whole_series(design.config) else regression_for(design)


def regression_for(design: Design) -> Direct | Recursive:
    return Direct(design) if design.config.model.strategy == "direct" else Recursive(design)
