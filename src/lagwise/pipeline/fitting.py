from lagwise.pipeline.run import fit_model as fit_model  # MOVED
