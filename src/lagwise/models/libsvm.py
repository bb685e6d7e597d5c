from lagwise.models.svr import MAX_ITER as MAX_ITER  # MOVED
from lagwise.models.svr import solve_dual as solve_dual  # MOVED
