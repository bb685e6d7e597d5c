from lagwise.cli.data_commands import history as history  # MOVED  # noqa
