"""The folder that holds all state, and where things lie in it."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path


def slug(name: str) -> str:
    """A name that is safe as a file name on any system, and distinct for distinct names."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,47}", name) and "--" not in name:
        return name
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:32] or "x"
    return f"{readable}--{hashlib.sha256(name.encode()).hexdigest()[:10]}"


@dataclass(frozen=True)
class Workspace:
    """`$LAGWISE_HOME`, or `./.lagwise`."""

    root: Path

    @classmethod
    def current(cls) -> "Workspace":
        return cls(Path(os.environ.get("LAGWISE_HOME") or ".lagwise").expanduser().resolve())

    def project(self, name: str, product: str = "") -> Path:
        """The folder of one project's history, forecasts and models, or of one product's."""
        return product_folder(self.root / "projects" / slug(name), product)


def product_folder(project: Path, product: str) -> Path:
    """Where a product's own files lie, by its `Config.filed_as`."""
    return project / "products" / product if product else project
