# Thousands of feeders that add up to their substations and the territory.
name: network
data:
  sources: feeders.csv # columns: time, feeder, load
  series_column: feeder
  timezone: Europe/Berlin
  weather:
    sources: stations.csv # columns: time, station, temperature
    series_column: station
    temperature: temperature
calendar:
  country: DE
fleet:
  totals: parents.csv # columns: feeder, substation, territory
  parent_column: [substation, territory]
  designs: 8 # searches; every other series takes the design of the one that it is most like
  lean: true
model:
  members: [steady]
validation:
  length: 56D
operations:
  retrain:
    refit_every: 7D
