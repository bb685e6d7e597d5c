"""How the stages are called. Here plainly; jobs, workers and Prefect each add to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from lagwise.progress import Progress, silent

Inputs = ParamSpec("Inputs")
Result = TypeVar("Result")


@dataclass(eq=False)
class StageRunner:
    display: Progress = silent

    def run(
        self,
        name: str,
        stage: Callable[Inputs, Result],
        *args: Inputs.args,
        **kwargs: Inputs.kwargs,
    ) -> Result:
        """Call `stage`, which the dashboard knows as `name`."""
        return stage(*args, **kwargs)

    def progress(self, name: str, done: int, total: int) -> None:
        self.display(name, done, total)


class Cache:
    """Keeps what the slow stages made. This one keeps nothing."""

    version = ""
    """Of the code; trials made under another are not resumed."""

    def trial_storage(self) -> str | None:
        """The URL of Optuna's database."""
        return None

    def around(self, name: str, stage: Callable[Inputs, Result]) -> Callable[Inputs, Result]:
        """`stage`, or its earlier result."""
        return stage
