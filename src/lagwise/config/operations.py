"""The section for daily operation."""

from pathlib import Path
from typing import Self

from lagwise.config.section import Section


class OperationsConfig(Section):
    def anchored(self, folder: Path) -> Self:
        """The same, with relative paths resolved against `folder`."""
        return self
