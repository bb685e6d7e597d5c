# Hnin and Jeenanunta (2019): special days and outliers replaced, an ε-SVR for each weekday on a
# sliding year, each tuned by Bayesian optimisation.
backtest:
  window: 364D
  refit: 7D
clean:
  holidays: replace
  bridging: replace
  band: 1.6
features:
  lags:
    subdaily: [1D, 7D]
    daily: [1, 7]
    monthly: [1, 12]
  inputs: [temperature@yesterday, temperature, month]
  scaling: standard
model:
  method: eps-svr
  strategy: recursive
  per_weekday: true
search:
  method: gp
  trials: 30
  per_weekday: true
  sample: 0.25 # not in the paper: it saves time
  # The paper's C and ε are in MW. These are its ranges for a standardised load, at 1,000 MW a unit.
  space:
    C: {low: 1.0e-6, high: 1, log: true}
    gamma: {low: 0.01, high: 300, log: true}
    epsilon: {low: 1.0e-4, high: 1, log: true}
validation:
  length: 112D
  folds: 2
  metric: mae
