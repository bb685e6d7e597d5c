from lagwise.report.overview_page import headline as headline  # MOVED
