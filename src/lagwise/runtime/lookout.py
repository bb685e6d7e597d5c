from functools import partial  # HANDOFF

from lagwise.operations.incidents import watchdog  # HANDOFF
from lagwise.runtime.events import emit  # HANDOFF

keep_watch = partial(watchdog, emit=emit)  # HANDOFF
