from lagwise.jobs.arguments import named_series as named_series  # MOVED
