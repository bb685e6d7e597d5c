from lagwise.series.hierarchy import Hierarchy as Network  # MOVED  # noqa
from lagwise.series.hierarchy import Leaf as Part  # MOVED  # noqa
from lagwise.series.hierarchy import SMALL as SMALL  # MOVED  # noqa
