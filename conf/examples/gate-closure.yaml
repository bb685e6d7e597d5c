# Bids close at 09:00 for the next day, and the meters are late: at that hour the newest whole day
# of load is the day before yesterday.
name: gate-closure
data:
  sources: meters/*.csv # one export a day, or one growing file
  timezone: Europe/Berlin
  location: ["52.52,13.40"] # the weather is fetched, so the exports need only load
calendar:
  country: DE
forecast:
  issue_time: "07:00" # two hours to look at the forecast, and to adjust it
  delay: 31h # from the end of the newest reading to the issue time
operations:
  forecast:
    file: bids/{date}.csv
  notify: ${LAGWISE_CHANNEL}
  heartbeat: ${LAGWISE_HEARTBEAT}
