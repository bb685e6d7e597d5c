from lagwise.evaluation.validation import Period as Period  # MOVED  # noqa
from lagwise.evaluation.validation import TEST as TEST  # MOVED  # noqa
