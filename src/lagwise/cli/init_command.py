from lagwise.cli.data_commands import init as init  # MOVED  # noqa
