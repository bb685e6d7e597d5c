# A retailer bids at 09:00 for the next day, and trades on updates until the evening. Being short
# costs more than being long, so the column `bid` lies above the forecast.
name: trading
data:
  sources: portfolio.csv # the load, and in the rows ahead the temperature and the expected prices
  timezone: Europe/Amsterdam
  temperature: temperature
calendar:
  country: NL
forecast:
  issue_time: "09:00"
  costs: { short: premium, long: discount } # two columns; or numbers, as in {short: 3, long: 1}
validation:
  metric: cost
operations:
  forecast:
    cron: 10 9,14,20 * * * # the bid, and two updates
    file: bids/{date}.csv # the updates go to bids/{date}.update.csv
