# Many series in one long table. Each gets the blend of weather stations that suits it best.
name: feeders
data:
  sources: feeders.csv # columns: time, feeder, load
  series_column: feeder
  timezone: Europe/Berlin
  weather:
    sources: stations.csv # columns: time, station, temperature
    series_column: station
    temperature: temperature
  stations:
    north: airport # where you know it
calendar:
  country: DE
fleet:
  workers: 2 # or, for a cluster, dask: tcp://scheduler:8786
