from lagwise.pipeline.lag_matrix import Problem as Problem  # MOVED
