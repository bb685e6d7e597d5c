from lagwise.operations.monitoring import NOT_JUDGED as NOT_JUDGED  # MOVED
from lagwise.operations.monitoring import Health as Health  # MOVED
from lagwise.operations.monitoring import check_health as check_health  # MOVED
from lagwise.operations.monitoring import health_table as health_table  # MOVED
from lagwise.operations.monitoring import window as window  # MOVED
