from lagwise.errors import attempt as attempt  # MOVED
