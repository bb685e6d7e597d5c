# Valente and Maldonado (2020): forward selection among a year of lags, into an ε-SVR.
features:
  lags:
    subdaily: [1..8766h]
    daily: [1..365]
    monthly: [1..36]
  inputs: [temperature, holiday]
  scaling: standard
rows:
  last: 2880 # the paper's training and validation months
select:
  # `smallest` is the paper's algorithm 1. `largest` is its eq. 8; docs/methods.md compares them.
  - {method: ffs, params: {direction: smallest, max_inputs: 2048}}
model:
  method: eps-svr
  params: {C: 10, epsilon: 0.01, gamma: 0.1, gamma_per_input: true}
  strategy: recursive
search:
  method: grid
  space:
    C: [1, 10, 100]
    gamma: [0.03, 0.1, 1]
validation:
  length: 30D
  folds: 1
  metric: mape
