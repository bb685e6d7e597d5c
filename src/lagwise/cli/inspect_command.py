from lagwise.cli.data_commands import inspect as inspect  # MOVED  # noqa
