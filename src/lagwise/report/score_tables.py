from lagwise.report.tables import SCORE_HEADER as SCORE_HEADER  # MOVED
from lagwise.report.tables import TextTable as TextTable  # MOVED
from lagwise.report.tables import fleet_table as fleet_table  # MOVED
from lagwise.report.tables import leaderboard_table as leaderboard_table  # MOVED
from lagwise.report.tables import score_cells as score_cells  # MOVED
from lagwise.report.tables import score_table as score_table  # MOVED
