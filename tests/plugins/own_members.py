"""Members as a user would write them. The first is the example of docs/plugins.md."""

import numpy as np

from lagwise.forecasting.member import Member, Prediction


class WeeklyProfile(Member):
    """The median load at each time of the week, with quantiles of its own."""

    def learn(self, view):
        [(history, _)] = view.frames()
        by_time = history["load"].groupby(history.index.strftime("%a %H:%M"))
        self.profile = by_time.quantile([0.1, 0.5, 0.9]).unstack()

    def forecast(self, view):
        days = [self.profile.loc[ahead.index.strftime("%a %H:%M")] for _, ahead in view.frames()]
        bands = {level: [day[level] for day in days] for level in (0.1, 0.9)}
        return Prediction([day[0.5] for day in days], bands)


class Priced(Member):
    """Reads the load off the column `price`, and the size of its errors off `wind`."""

    fits = 0

    def __init__(self, sure=True):
        self.sure = sure

    def learn(self, view):
        [(history, _)] = view.frames()
        Priced.fits += 1
        self.ratio = (history["load"] / history["known:price"]).median()

    def forecast(self, view):
        ahead = [future.tail(view.schedule.horizon) for _, future in view.frames()]
        mean = np.array([self.ratio * future["known:price"] for future in ahead])
        wind = np.array([future["wind"] for future in ahead])
        return Prediction(mean, {0.1: mean - wind, 0.9: mean + wind} if self.sure else {})


class TooShort(Member):
    def forecast(self, view):
        return Prediction([[1.0] for _ in view.frames()])
