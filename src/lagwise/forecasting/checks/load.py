from lagwise.forecasting.checks.inputs import LEVEL_SHIFT_DAYS as JUMP_DAYS  # MOVED  # noqa
from lagwise.forecasting.checks.inputs import belied_flag as belied_doubt  # MOVED  # noqa
from lagwise.forecasting.checks.inputs import level_shift_flag as jump_doubt  # MOVED  # noqa
