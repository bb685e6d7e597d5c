# The default recipe: support vector models that learn every day, mixed by their recent errors.
# docs/accuracy.md shows what each stage adds.
features:
  lags:
    subdaily: [1D..7D by 1D, 14D]
    daily: [1..8, 14]
    monthly: [1..3, 11..13, 24]
  inputs:
    - load_*
    - temperature
    - temperature@*
    - temperature_*h
    - temperature_*h@latest
    - temperature_8h@yesterday
    - temperature_day_max
    - temperature_day_min
    - temperature_day_mean
    - temperature_day_mean@yesterday
    - temperature_day_mean@like_day
    - temperature_day_max@yesterday
    - temperature_next_hour
    - temperature_in_3_hours
    - felt_heat
    - felt_heat_8h
    - felt_heat@yesterday
    - felt_cold
    - felt_cold_8h
    - felt_cold@yesterday
    - irradiance
    - irradiance_2h
    - irradiance_next_hour
    - irradiance_day_mean
    - sun_height
    - sun_clearness
    - sun_brightest
    - sun_brightness
    - sun_brightness_2h
    - sun_brightness_next_hour
    - sun_brightness_day_mean
    - sun_on_panel
    - sun_on_panel_2h
    - sun_on_panel_next_hour
    - sun_on_panel_day_mean
    - sun_through_cloud
    - wind
    - wind_day_mean
    - wind_power
    - wind_power_2h
    - wind_power_next_hour
    - wind_power@latest
    - wind_power@yesterday
    - humidity
    - humidity_day_mean
    - cloud
    - cloud_day_mean
    - cloud@yesterday
    - known:*
    - off*
    - holiday*
    - bridging*
    - observance*
    - eve*
    - tail
    - weekday_is_*
    - turn_of_year*
    - year_*
    - period_*
    - summer_time
    - trend
  transform: log
  relative: true
select: [relevance]
model:
  method: partially-linear
  strategy: direct
  members: [steady, drifting, smoothed, pooled, lagless, latest, like-day]
  params: {C: 50, gamma: 0.2, linear: 1, huber: 1.3, level: 0.5, memory: 20, recency: 0,
           pooled_memory: 30, lagless_memory: 14}
search:
  method: tpe
  trials: 16
  caution: 2
  space:
    C: {low: 5, high: 150, log: true}
    gamma: {low: 0.07, high: 0.4, log: true}
    linear: {low: 0.3, high: 3, log: true}
    huber: {low: 0.7, high: 2.5, log: true}
    level: {low: 0.2, high: 2, log: true}
    memory: {low: 6, high: 50, log: true}
    pooled_memory: {low: 10, high: 60, log: true}
    lagless_memory: {low: 5, high: 40, log: true}
  structure:
    offset: {low: -12, high: 12, integer: true}
    smoothing: {low: 0, high: 6, integer: true}
    transform: [log, none]
    members: [drifting, pooled, lagless]
validation:
  folds: 4
  slots: 6
