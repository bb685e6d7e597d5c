from lagwise.cleaning.level_shift import unit_factor as unit_factor  # MOVED
