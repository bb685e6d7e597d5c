from lagwise.forecasting.reconciliation import MINT as MINT  # MOVED
from lagwise.forecasting.reconciliation import Reconciled as Reconciled  # MOVED
from lagwise.forecasting.reconciliation import reconcile as reconcile  # MOVED
