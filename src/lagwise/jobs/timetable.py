from lagwise.operations.schedule import crons as crons  # MOVED
from lagwise.operations.schedule import issue_time_for as issue_time_for  # MOVED
