from lagwise.jobs.arguments import period as period  # MOVED
