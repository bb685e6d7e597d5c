from lagwise.store.locks import Lease as Lease  # MOVED
from lagwise.store.locks import abandoned as abandoned  # MOVED
