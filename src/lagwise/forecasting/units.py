"""The unit a model works in: load or its logarithm."""

from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.features.view import View
from lagwise.series import KNOWN, TEMPERATURE


@dataclass(frozen=True)
class Units:
    floor: float | None
    """With a logarithm, the least load it takes; None without one."""
    like_load: tuple[str, ...]
    """Covariates that are themselves forecasts of the load, and so share its unit."""
    mild: float = 0.0
    """The median temperature."""

    @classmethod
    def learn(cls, aligned: AlignedSeries, targets: Ints, *, log: bool) -> "Units":
        """Decide from the training targets. Load that comes near zero gets no logarithm."""
        load = aligned.load[targets]
        typical = float(np.median(load))
        clear_of_zero = load.min() > 0 and np.quantile(load, 0.001) > 0.15 * typical
        spread = np.abs(load - typical).mean()
        like_load = tuple(
            name
            for name, values in aligned.covariates.items()
            if name.startswith(KNOWN) and np.median(np.abs(values[targets] - load)) < 0.5 * spread
        )
        temperature = aligned.covariates.get(TEMPERATURE)
        mild = 0.0 if temperature is None else float(np.median(temperature[targets]))
        return cls(0.1 * typical if log and clear_of_zero else None, like_load, mild)

    def forward(self, load: Floats) -> Floats:
        return load if self.floor is None else np.log(np.maximum(load, self.floor))

    def back(self, values: Floats) -> Floats:
        return values if self.floor is None else np.exp(values)

    def view(self, aligned: AlignedSeries) -> View:
        covariates = {
            name: self.forward(values) if name in self.like_load else values
            for name, values in aligned.covariates.items()
        }
        return View(aligned, self.forward(aligned.load), covariates, self.mild)
