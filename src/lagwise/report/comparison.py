from lagwise.report.overview_page import comparison_page as comparison_page  # MOVED
