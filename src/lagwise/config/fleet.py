"""The section for running many series."""

from lagwise.config.section import Section


class FleetConfig(Section):
    pass
