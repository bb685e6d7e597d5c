"""Reading YAML, and laying one set of settings over another."""

import math
import re
from collections.abc import Hashable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from lagwise.config.addresses import redact_within
from lagwise.errors import InputError
from lagwise.outages import within

_TAG = "tag:yaml.org,2002:"
MAX_DEPTH, MAX_VALUES = 50, 1_000_000
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"
READ_SECONDS = 60


class _TooLargeError(yaml.MarkedYAMLError):
    pass


class _Loader(yaml.SafeLoader):
    """YAML without its traps: `NO` is Norway, `10:00` a time, `1e-3` a number, `007` a name."""

    def __init__(self, stream: str | bytes) -> None:
        super().__init__(stream)
        self._depth = 0
        self._extents: dict[int, tuple[int, int]] = {}
        """The depth and size of each finished node, with its aliases written out."""

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        self._depth += 1
        node = super().compose_node(parent, index) if self._depth <= MAX_DEPTH else None
        self._depth -= 1
        depth, size = self._extent(node) if node else (math.inf, 0)
        if depth > MAX_DEPTH or size > MAX_VALUES:
            many = f"it holds more than {MAX_VALUES:,} values"
            problem = _TOO_DEEP if depth > MAX_DEPTH else many
            raise _TooLargeError(problem=problem, problem_mark=self.get_mark())
        return node

    def _extent(self, node: yaml.Node) -> tuple[float, int]:
        if id(node) not in self._extents:
            if node.end_mark is None:  # An alias within what it stands for.
                return math.inf, 0
            parts = [] if isinstance(node, yaml.ScalarNode) else node.value
            parts = chain(*parts) if isinstance(node, yaml.MappingNode) else parts
            depths, sizes = zip((0, 0), *(self._extents[id(part)] for part in parts), strict=True)
            self._extents[id(node)] = 1 + max(depths), 1 + sum(sizes)
        return self._extents[id(node)]

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, KeyError, AttributeError):  # As for `!!int many`.
            problem = f"this is no {node.tag.removeprefix(_TAG)}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from None

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag in (_TAG + "null", _TAG + "merge")]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _kind, _pattern in {
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d*)",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)",
}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"^({_pattern})$"), None)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file."""
    try:
        values = yaml.load(within(READ_SECONDS, path.read_bytes, str(path)), _Loader)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. `lagwise init FILE` writes a config.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not text in UTF-8. Save it as UTF-8.") from None
    if values is not None and not isinstance(values, dict):
        raise InputError(f"{path} must hold settings as `key: value` lines.")
    # Messages and the manual name settings as `clean.factors`, so a file may too.
    return nest({str(key): value for key, value in (values or {}).items()})


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and value of `key=value`. The value is read as YAML, or else kept as text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        shown = redact_within(text)
        raise InputError(f"--set {shown}: write it as key=value, such as search.trials=20.")
    try:
        parsed = yaml.load(value, _Loader)
    except _TooLargeError as error:
        raise InputError(f"--set {key}: {error.problem}.") from None
    except yaml.YAMLError:
        return key.strip(), value
    # YAML would take `#` for a comment, `a: b` for a mapping and `-` for a list.
    structured = value.lstrip().startswith(("[", "{", "'", '"'))
    is_text = isinstance(parsed, str | list | dict) or "#" in value or value.isspace()
    return key.strip(), value if is_text and not structured else parsed


def nest(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `{"a.b": 1}` into `{"a": {"b": 1}}`."""
    nested: dict[str, Any] = {}
    for key, value in settings.items():
        if key.count(".") >= MAX_DEPTH:
            raise InputError(f"The setting {key[:40]}...: {_TOO_DEEP}.")
        for part in reversed(key.split(".")):
            value = {part: value}
        nested = _overlay(nested, value)
    return nested


def merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`over` laid on `base`. Naming another method drops the old one's parameters."""
    kept = {key: dict(value) if isinstance(value, dict) else value for key, value in base.items()}
    over = dict(over)
    for stage in ("model", "search"):
        if isinstance(over.get(stage), str):
            over[stage] = {"method": over[stage]}
        if isinstance(kept.get(stage), str):
            kept[stage] = {"method": kept[stage]}
        old, new = kept.get(stage), over.get(stage)
        if not (isinstance(old, dict) and isinstance(new, dict)):
            continue
        if "method" in new and new["method"] != old.get("method", new["method"]):
            # Feedback and members go too: a comparison model is to be shown as it is.
            for key in ("params", "feedback", "members"):
                old.pop(key, None)
            if stage == "model" and isinstance(kept.get("search"), dict):
                kept["search"].pop("space", None)
                kept["search"].pop("structure", None)
    if "structure" in _keys(search := kept.get("search", {})) and _keys(search["structure"]):
        # What a layer sets outright is no longer the search's to choose.
        fixed = [key for stage in ("features", "model") for key in _keys(over.get(stage))]
        search["structure"] = {k: v for k, v in search["structure"].items() if k not in fixed}
    return _overlay(kept, over)


def _keys(section: Any) -> list[str]:
    return [*section] if isinstance(section, dict) else []


def _overlay(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        below = merged.get(key)
        if isinstance(below, dict) and isinstance(value, dict) and value:
            # A range is one value: half of an old one under half of a new one means nothing.
            ranges = key in ("space", "structure")
            merged[key] = {**below, **value} if ranges else _overlay(below, value)
        else:
            merged[key] = value
    return merged


def explain(error: ValidationError) -> str:
    """The first fault that pydantic found, as a sentence that starts with its key."""
    fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    if fault["type"] == "value_error":
        message = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] == "model_type":
        message = "This is a section, so it takes `key: value` lines."
    elif isinstance(fault["input"], dict | list) or key.startswith("data"):
        message = f"{fault['msg']}."  # a source may hold a credential
    else:
        message = f"{fault['msg']}, not {fault['input']!r}."
    return redact_within(f"{key}: {message}" if key else message)
