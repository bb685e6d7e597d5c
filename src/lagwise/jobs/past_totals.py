from lagwise.jobs.replay import reconciled as reconciled  # MOVED
