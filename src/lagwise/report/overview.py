from lagwise.report.files import OverviewWriter as OverviewWriter  # MOVED
