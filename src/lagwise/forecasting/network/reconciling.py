from lagwise.forecasting.reconciliation import MINT as MINT  # MOVED  # noqa
from lagwise.forecasting.reconciliation import reconcile as reconcile  # MOVED  # noqa
