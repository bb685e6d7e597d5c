# The next hour, forecast every hour.
name: hour-ahead
data:
  sources: load.csv
  timezone: Europe/Berlin
forecast:
  horizon: 1h
  stride: 1h
