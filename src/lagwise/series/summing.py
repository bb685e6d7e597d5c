from lagwise.series.hierarchy import add_up as add_up  # MOVED  # noqa
