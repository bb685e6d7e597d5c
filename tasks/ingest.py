"""Reading the sources into the history. The reader retries a download by itself."""

from lagwise.config.project import Config
from lagwise.store.intake import Intake, OnConflict, refuse, take_in
from lagwise.tasks.stage import log_notes, logger, progress, stage


@stage
def ingest(config: Config, *, on_conflict: OnConflict = refuse) -> Intake:
    progress("ingest")
    intake = take_in(config, on_conflict=on_conflict)
    new = sum(added.new for added in intake.added.values())
    logger().info("Read %d series, with %d new readings.", len(intake.names), new)
    log_notes(intake.notes)
    return intake
