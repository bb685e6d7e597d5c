from lagwise.evaluation.validation import TEST as TEST  # MOVED
from lagwise.evaluation.validation import Period as Period  # MOVED
