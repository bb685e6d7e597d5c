from lagwise.pipeline.challenger import HOLDOUT as HOLDOUT  # MOVED
from lagwise.pipeline.challenger import Decision as Decision  # MOVED
from lagwise.pipeline.challenger import against_borrowed as against_borrowed  # MOVED
from lagwise.pipeline.challenger import holdout_config as holdout_config  # MOVED
from lagwise.pipeline.challenger import inherited_record as inherited_record  # MOVED
from lagwise.pipeline.challenger import judge as judge  # MOVED
from lagwise.pipeline.challenger import record_to_keep as record_to_keep  # MOVED
