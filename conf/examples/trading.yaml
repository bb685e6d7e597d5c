# A retailer bids at 09:00 for the next day, and trades on a new forecast every 15 minutes. Being
# short costs more than being long, so the column `bid` lies above the forecast.
name: trading
data:
  sources: portfolio.csv # the load, and in the rows ahead the temperature and the expected prices
  timezone: Europe/Amsterdam
  temperature: temperature
calendar:
  country: NL
forecast: # for every product
  costs: { short: premium, long: discount } # two columns; or numbers, as in {short: 3, long: 1}
validation:
  metric: cost
products:
  day-ahead:
    issue_time: "09:00"
    file: bids/{date}.csv
  intraday:
    horizon: 6h
    stride: 15min
    wait: 1min # for the last reading to arrive
    file: intraday.csv
