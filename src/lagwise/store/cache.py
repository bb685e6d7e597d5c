from lagwise.version import code_version as code_version  # MOVED
