"""The worker's watch for what no job can tell of: one that was killed, or that never ran."""

import logging
import time
from contextlib import suppress

from lagwise.config.project import Config
from lagwise.errors import describe
from lagwise.jobs import telling
from lagwise.jobs.reporting import look
from lagwise.runtime.events import emit
from lagwise.store.projects import Project

SECONDS = 60
RETRY_SECONDS = 900
"""Between two tries of a broken channel."""
log = logging.getLogger(__name__)


def keep_watch(project: Project, config: Config) -> None:
    """Runs for ever. While the config has a fault, the last sound one says whom to tell."""
    retry = 0.0
    while True:
        time.sleep(SECONDS)
        with suppress(Exception):
            config = project.recall()
        try:
            book, saved = look(config, emit=emit)
            if time.monotonic() >= retry and telling.has_news(book, config):
                errors = telling.tell(config, unsaved=None if saved else book)
                retry = time.monotonic() + RETRY_SECONDS * bool(errors or not saved)
                for error in errors:
                    log.warning("%s", error)
        except Exception as error:
            log.warning("The watch over %s failed. %s", config.name, describe(error))
