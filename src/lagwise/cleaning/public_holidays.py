from lagwise.cleaning.special_days import public_calendar as public_calendar  # MOVED
