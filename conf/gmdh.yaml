# Yu, Park and Kim (2018): a week of lags, thinned by mutual information and then by bootstrapped
# GMDH networks, into a ν-SVR that learns from ordinary days of the same season.
features:
  lags:
    subdaily: [1..7D]
    daily: [1..14]
    monthly: [1..24]
  always: [weekday_is_*, hour_is_*]
  scaling: minmax
rows:
  same_season_months: 2
  drop_special_days: true
  last: 2904 # as many as the paper had
select:
  - {method: mutual-information, params: {share: 0.3333}}
  - {method: gmdh, params: {bootstraps: 30, max_layers: 5}}
model:
  method: nu-svr
  params: {C: 10, gamma: 0.05, nu: 0.5, max_iter: 2000000}
  strategy: recursive
search:
  method: grid
  space:
    C: [1, 10]
    gamma: [0.02, 0.05, 0.2]
validation:
  length: 28D
  folds: 1
  metric: mape
