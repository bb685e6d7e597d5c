from lagwise.clock.grid import MINUTES_PER_DAY as MINUTES_PER_DAY  # MOVED
from lagwise.clock.grid import Span as Span  # MOVED
from lagwise.clock.grid import minutes_of as minutes_of  # MOVED
from lagwise.clock.grid import seasons as seasons  # MOVED
