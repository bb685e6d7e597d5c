from lagwise.selection.base import Candidates as Candidates  # MOVED
