"""Reading YAML, and laying one set of settings over another."""

import re
from collections.abc import Hashable, Iterable, Mapping
from copy import copy, deepcopy
from functools import lru_cache
from itertools import chain, islice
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


def _parts(node: yaml.Node | None) -> Iterable[yaml.Node]:
    parts = node.value if isinstance(node, yaml.CollectionNode) else ()
    return chain(*parts) if isinstance(node, yaml.MappingNode) else parts


class _Loader(yaml.SafeLoader):
    """YAML without its traps: `NO` is Norway, `10:00` a time, `1e-3` a number, `007` a name."""

    def get_single_node(self) -> yaml.Node | None:
        """Refuse what would exhaust the stack or, with its aliases written out, the memory."""
        try:
            level, room = [root := super().get_single_node()], MAX_VALUES
        except RecursionError:
            raise _TooLargeError(problem=_TOO_DEEP) from None
        for _ in range(MAX_DEPTH):
            if not (level := [*islice(chain.from_iterable(map(_parts, level)), room)]):
                return root
            if not (room := room - len(level)):
                raise _TooLargeError(problem=f"it holds more than {MAX_VALUES:,} values")
        raise _TooLargeError(problem=_TOO_DEEP)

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


@lru_cache(maxsize=16)  # A job reads its config and recipe many times, and PyYAML is slow.
def _parsed(content: bytes) -> Any:
    return yaml.load(content, _Loader)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file."""
    try:
        values = deepcopy(_parsed(within(READ_SECONDS, path.read_bytes, str(path))))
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
    base, over = _spelt_out(base), _spelt_out(over)
    search = section_of(base, "search")
    for stage in ("model", "search"):
        old, new = section_of(base, stage), section_of(over, stage)
        if "method" in old and old["method"] != new.get("method", old["method"]):
            # Feedback and members go too: a comparison model is to be shown as it is.
            for key in ("params", "feedback", "members"):
                old.pop(key, None)
            for key in ("space", "structure") if stage == "model" else ():
                search.pop(key, None)
    if structure := section_of(search, "structure"):
        # What a layer sets outright is no longer the search's to choose.
        fixed = section_of(over, "features") | section_of(over, "model")
        search["structure"] = {key: one for key, one in structure.items() if key not in fixed}
    return _overlay(base, over)


def section_of(values: Mapping[str, Any], key: str) -> dict[str, Any]:
    """A section of settings that are not checked yet; an empty one if it is anything else."""
    return section if isinstance(section := values.get(key), dict) else {}


def _spelt_out(values: Mapping[str, Any]) -> dict[str, Any]:
    """With copies of the model's and the search's section, for which a method's name may stand."""
    stages = {key: values[key] for key in ("model", "search") if key in values}
    named = {key: {"method": one} if isinstance(one, str) else one for key, one in stages.items()}
    return {**values, **{key: copy(one) for key, one in named.items()}}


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
