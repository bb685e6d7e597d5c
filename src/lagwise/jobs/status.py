from lagwise.operations.status import status as status  # MOVED
