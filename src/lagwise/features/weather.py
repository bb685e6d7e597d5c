"""What is worked out from the weather: sun on a panel, a turbine's output, felt temperature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.features.sun import Sun
from lagwise.features.view import View
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, TEMPERATURE, WIND

CUT_IN, RATED, CUT_OUT = 3.0, 12.0, 25.0
"""A usual turbine's wind speeds, in m/s."""
BRIGHTEST_DAYS = 21
DUSK = 60.0
"""W/m². Below it, a ratio of irradiances means nothing."""


@dataclass(frozen=True)
class Quantity:
    words: str
    reads: tuple[str, ...]
    compute: Callable[[View], Floats]
    located: bool = False
    """Whether it needs the place, and steps under a day."""


def _sun(view: View) -> Sun:
    """In the middle of each interval."""
    grid, location = view.aligned.grid, view.aligned.location
    assert location is not None

    def compute() -> Floats:
        # The hour that the clocks skip takes the place of the one before.
        starts = grid.instants[np.maximum.accumulate(np.maximum(grid.first_interval, 0))]
        sun = Sun.at(starts + pd.Timedelta(minutes=grid.step.minutes / 2), location)
        return np.array([sun.up, sun.east, sun.equatorwards])

    return Sun(*view.derived("sun", compute))


def _through_cloud(view: View) -> Floats:
    """Kasten and Czeplak (1980)."""
    cover = np.clip(view.covariates[CLOUD] / 100, 0, 1)
    return _sun(view).clear_sky * (1 - 0.75 * cover**3.4)


def _brightest(view: View) -> Floats:
    """Stands for the clear sky, and needs no place."""
    days = pd.DataFrame(view.covariates[IRRADIANCE].reshape(-1, view.aligned.grid.per_day))
    return np.asarray(days.rolling(BRIGHTEST_DAYS, min_periods=1).max()).ravel()


def _brightness(view: View) -> Floats:
    return view.covariates[IRRADIANCE] / np.maximum(_brightest(view), DUSK)


def _turbine(view: View) -> Floats:
    """As a share of full output. The turbines of a farm stop one by one in a storm."""
    speed = view.covariates[WIND]
    rising = np.clip((speed**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3), 0, 1)
    return np.asarray(rising * np.clip((CUT_OUT + 2 - speed) / 4, 0, 1))


def _warmth(view: View) -> Floats:
    """Measured from the usual temperature, so that the unit's zero does not matter."""
    return view.covariates[TEMPERATURE] - view.mild


def _muggy(view: View) -> Floats:
    return np.maximum(_warmth(view), 0) * view.covariates[HUMIDITY] / 100


def _chill(view: View) -> Floats:
    """Heat loss grows with the root of the wind's speed (Siple and Passel 1945)."""
    return np.maximum(-_warmth(view), 0) * np.sqrt(np.maximum(view.covariates[WIND], 0))


QUANTITIES = {
    "sun_height": Quantity("height of the sun", (), lambda v: np.clip(_sun(v).up, -0.1, 1), True),
    "sun_on_panel": Quantity(
        "irradiance on a tilted panel",
        (IRRADIANCE,),
        lambda view: _sun(view).on_panel(view.covariates[IRRADIANCE]),
        True,
    ),
    "sun_clearness": Quantity(
        "clearness of the sky",
        (IRRADIANCE,),
        lambda view: _sun(view).clearness(view.covariates[IRRADIANCE]),
        True,
    ),
    "sun_brightest": Quantity("irradiance of the brightest recent day", (IRRADIANCE,), _brightest),
    "sun_brightness": Quantity("brightness against recent days", (IRRADIANCE,), _brightness),
    "sun_through_cloud": Quantity("sunshine through the cloud", (CLOUD,), _through_cloud, True),
    "wind_power": Quantity("output of a wind turbine", (WIND,), _turbine),
    "felt_heat": Quantity("humid heat", (TEMPERATURE, HUMIDITY), _muggy),
    "felt_cold": Quantity("wind chill", (TEMPERATURE, WIND), _chill),
}
