# The default recipe: a partially linear support vector model for each slot of the day.
features:
  lags:
    subdaily: [1D, 2D, 7D]
    daily: [1..7, 14]
    monthly: [1, 2, 12, 13]
  inputs: [load_*, temperature, temperature_*h, temperature_day_mean, temperature@yesterday, "known:*", "off*", holiday, weekday_is_*, year_*1]
  transform: log
  relative: true
model:
  method: partially-linear
  params: {C: 50, gamma: 0.2, gamma_per_input: true}
  strategy: direct
search:
  method: tpe
  trials: 4
  space:
    C: {low: 10, high: 100, log: true}
validation:
  slots: 6
