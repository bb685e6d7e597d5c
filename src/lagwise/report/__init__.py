"""The HTML report and the files of a run."""
