"""A made-up territory: towns that each follow their own weather, and stations strewn among them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TOWNS = 12
REACH = 1.5
"""The distance over which weather is alike, in widths of the territory."""


def territory(stations: int = 25, years: int = 3, seed: int = 0) -> pd.DataFrame:
    """Hourly `load`, and `station_1` and so on in °C."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2017", str(2017 + years), freq="h", inclusive="left", name="time")
    places = random.random((stations + TOWNS, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    mixing = np.linalg.cholesky(np.exp(-apart / REACH))

    def lasting(shocks: np.ndarray, hours: float) -> np.ndarray:
        """With a deviation of one."""
        kept = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, axis=0)

    hour, day = times.hour.to_numpy(), times.day_of_year.to_numpy()
    usual = 14 - 10 * np.cos(2 * np.pi * (day - 15) / 365) - 4 * np.cos(np.pi * (hour - 3) / 12)
    weather = lasting(random.normal(size=(len(times), len(places))) @ mixing.T, 72)
    temperature = usual[:, None] + 4 * weather + 6 * (places[:, 1] - 0.5)
    felt = pd.DataFrame(temperature[:, stations:]).ewm(halflife=3).mean().to_numpy()
    response = 0.025 * np.maximum(15 - felt, 0) + 0.04 * np.maximum(felt - 20, 0)
    shape = 1 - 0.2 * np.cos(np.pi * (hour - 3) / 12) - 0.1 * (times.day_of_week >= 5)
    load = shape * (1 + response @ random.dirichlet(np.ones(TOWNS)))
    load *= 1000 * (1 + 0.02 * lasting(random.normal(size=len(times)), 12))
    read = temperature[:, :stations] + random.normal(0, 0.3, (len(times), stations))
    names = [f"station_{number + 1}" for number in range(stations)]
    return pd.DataFrame(read, times, names).assign(load=load)
