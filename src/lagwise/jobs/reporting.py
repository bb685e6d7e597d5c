from lagwise.operations.incidents import Report as Report  # MOVED
from lagwise.operations.incidents import reported as reported  # MOVED
