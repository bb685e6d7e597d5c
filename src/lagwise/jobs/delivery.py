from lagwise.operations.delivery import deliver as deliver  # MOVED
