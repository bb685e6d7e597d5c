# Ma et al. (2023): two cycles of lags into an SVR with a linear part on their principal
# components. The paper's data is monthly; at shorter steps the cycle is the week.
features:
  lags:
    subdaily: [1..14D]
    daily: [1..14]
    monthly: [1..24]
  scaling: max
rows:
  last: 2880
model:
  method: plc-svm
  params: {C: 1, epsilon: 0.001, gamma: 2, gamma_per_input: true, variance: 0.95}
  strategy: recursive
search:
  method: grid
  space:
    C: [0.1, 1, 10, 100]
    gamma: [0.2, 2, 20]
validation:
  length: 28D
  folds: 1
  metric: rmse
