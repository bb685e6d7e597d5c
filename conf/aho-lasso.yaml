# Che, Xian and Zhang (2021): the autocorrelation's peaks and nine calendar inputs, thinned by
# the Lasso, into an ε-SVR that adaptive hybrid optimisation tunes.
backtest:
  window: 1392 # steps: the paper's 29 days of half-hours
  refit: 7D
features:
  lags:
    subdaily: [1..7D]
    daily: [1..49]
    monthly: [1..36]
  inputs: [dow, dom, hhod, hour, minute, weekend, tdpom, hom, night]
  scaling: standard
select:
  - {method: acf, params: {count: 7}}
  - {method: lasso, params: {alpha: 10}}
model:
  method: eps-svr
  strategy: recursive
search:
  method: aho
  trials: 200
  sample: 0.6
  params: {population: 10}
  # The paper's C and ε are in MW. These are its ranges for a standardised load, at 1,000 MW a unit.
  space:
    C: {low: 1.0e-6, high: 1.5}
    gamma: {low: 0.001, high: 1}
    epsilon: {low: 0, high: 0.001}
validation:
  scheme: kfold
  folds: 3
  metric: mae
