from lagwise.jobs.versions import prune as prune  # MOVED
from lagwise.jobs.versions import within_limit as within_limit  # MOVED
