from lagwise.selection.gmdh import checking_errors as checking_errors  # MOVED
