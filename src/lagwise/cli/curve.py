from lagwise.cli.results import show_curve as show_curve  # MOVED
