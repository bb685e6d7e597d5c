"""Which strategy turns a design's model into a forecast of the whole horizon."""

from collections.abc import Sequence

from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.design import Design
from lagwise.forecasting.single import Single, single_for

Strategy = Single | Combination


def fit_strategy(
    design: Design, aligned: AlignedSeries, cutoff: int, *, start: int | None = None
) -> Strategy:
    """The design fitted on the load before `cutoff`, for forecasts from `start` on."""
    strategy = Combination(design) if design.config.combined else single_for(design)
    strategy.fit(aligned, cutoff, start=start)
    return strategy


def refit(design: Design, cleaned: Cleaned, block: Origins) -> Strategy:
    """The design fitted on what was known at the block's first issue time."""
    aligned = cleaned.at(block.issued[0])
    return fit_strategy(design, aligned, int(block.cutoff[0]), start=int(block.start[0]))


def fits(design: Design, blocks: Sequence[Origins]) -> Sequence[Origins]:
    """The blocks that each need a model. One with members keeps learning, so it serves all."""
    return [Origins.joined(blocks)] if design.config.combined else blocks
