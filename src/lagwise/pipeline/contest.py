from lagwise.pipeline.challenger import Decision as Decision  # MOVED  # noqa
from lagwise.pipeline.challenger import HOLDOUT as HOLDOUT  # MOVED  # noqa
from lagwise.pipeline.challenger import against_borrowed as against_borrowed  # MOVED  # noqa
from lagwise.pipeline.challenger import holdout_config as holdout_config  # MOVED  # noqa
from lagwise.pipeline.challenger import inherited_record as inherited_record  # MOVED  # noqa
from lagwise.pipeline.challenger import judge as judge  # MOVED  # noqa
from lagwise.pipeline.challenger import record_to_keep as record_to_keep  # MOVED  # noqa
