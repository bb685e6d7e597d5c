from lagwise.runtime.stack import Service as Service  # MOVED
from lagwise.runtime.stack import address as address  # MOVED
from lagwise.runtime.stack import names_of as names_of  # MOVED
