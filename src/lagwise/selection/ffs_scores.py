from lagwise.selection.ffs import norm_changes as norm_changes  # MOVED
from lagwise.selection.ffs import rbf_changes as rbf_changes  # MOVED
