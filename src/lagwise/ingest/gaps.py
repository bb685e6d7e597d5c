from lagwise.series import measured as measured  # MOVED  # noqa
