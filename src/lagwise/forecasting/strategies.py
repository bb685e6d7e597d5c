"""Which strategy turns a design's model into a forecast of the whole horizon."""

from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins
from lagwise.config.project import Config
from lagwise.forecasting.design import Design
from lagwise.forecasting.direct import Direct
from lagwise.forecasting.recursive import Recursive
from lagwise.forecasting.whole_series import WholeSeries
from lagwise.methods import ALL_MODELS
from lagwise.models.protocols import WholeSeriesModel

Strategy = Direct | Recursive | WholeSeries


def takes_whole_series(config: Config) -> bool:
    """Whether the model finds its own lags, so that there is nothing to select."""
    return issubclass(ALL_MODELS.load(config.model.method), WholeSeriesModel)


def strategy_for(design: Design) -> Strategy:
    """The design's strategy, not yet fitted."""
    return WholeSeries(design) if takes_whole_series(design.config) else regression_for(design)


def regression_for(design: Design) -> Direct | Recursive:
    return Direct(design) if design.config.model.strategy == "direct" else Recursive(design)


def fit_strategy(
    design: Design,
    aligned: AlignedSeries,
    cutoff: int,
    *,
    start: int | None = None,
    thin: bool = False,
) -> Strategy:
    """The design fitted on the load before `cutoff`, for forecasts from `start` on."""
    strategy = strategy_for(design)
    strategy.fit(aligned, cutoff, start=start, thin=thin)
    return strategy


def refit(design: Design, cleaned: Cleaned, block: Origins) -> Strategy:
    """The design fitted on what was known at the block's first issue time."""
    aligned = cleaned.at(block.issued[0])
    return fit_strategy(design, aligned, int(block.cutoff[0]), start=int(block.start[0]))
