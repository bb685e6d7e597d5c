from lagwise.jobs.versions import rollback as rollback  # MOVED
from lagwise.jobs.versions import unpin as unpin  # MOVED
