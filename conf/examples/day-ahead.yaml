# One series, forecast at 10:00 for the whole of the next day, as a market bid needs it.
name: day-ahead
data:
  sources: load.csv # beside this file
  timezone: Europe/Berlin
  temperature: temperature # with its forecast in the rows after the last load
calendar:
  country: DE
forecast:
  issue_time: "10:00"
  delay: 1h # a reading arrives an hour after its interval ends
