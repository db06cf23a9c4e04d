"""Finds, merges and validates scenario files, and writes the resolved result."""

import re
import tomllib
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from ground_sim.errors import InputError
from ground_sim.scenario.schema import START_KEYS, VERSION, Scenario
from ground_sim.textfile import read_text

SHIPPED = Path(__file__).parent / "shipped"
MAX_SCENARIO_BYTES = 2**20

_PATH_KEYS = ("oem", "earth_file", "moon_file")
# Skips strings and comments, and finds what TOML would refuse but people type: 1.5D-3, .5, True.
_LOOSE_VALUE = re.compile(
    r"""("{3}|'{3})[\s\S]*?(?:\1|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*"""
    r"|(?<![\w.:+-])(?P<number>[-+\u2212]?(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?\d++)?)(?![\w.:-])"
    r"|(?P<flag>\b(?i:true|false)\b)"
)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(name: str, overrides: Mapping[str, object] | None = None) -> Scenario:
    """A shipped scenario or a file, with overrides by dotted key, such as `link.range_sigma_m`."""
    origins: dict[str, str] = {}
    path = _find(name, Path())
    tree = _read_chain(path, [], origins)
    for key, value in (overrides or {}).items():
        *sections, leaf = key.lower().split(".")
        layer: dict[str, Any] = {leaf: value}
        for section in reversed(sections):
            layer = {section: layer}
        _merge(tree, _tidied(layer, Path()), "the command line", origins)
    try:
        return Scenario.model_validate(tree)
    except ValidationError as error:
        found = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        problems = dict.fromkeys(_explain(each, origins, str(path)) for each in found)
        raise InputError("\n".join(list(problems)[:10])) from None


def parse_assignments(texts: Sequence[str]) -> dict[str, object]:
    """KEY=VALUE pairs. A value is read as TOML, or else taken as text."""
    assignments = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"expected KEY=VALUE, found {text!r}")
        assignments[key.strip()] = parse_value(value)
    return assignments


def parse_value(text: str) -> object:
    try:
        return _parse_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def write_scenario(path: Path, scenario: Scenario) -> None:
    path.write_text(tomli_w.dumps(scenario.model_dump(exclude_none=True)), encoding="utf-8")


def _find(name: str, folder: Path, where: str = "") -> Path:
    if name.lower() in shipped_names():
        return SHIPPED / f"{name.lower()}.toml"
    path = _anchored(name, folder)
    if path.suffix or path.exists():
        return path
    names = ", ".join(shipped_names())
    raise InputError(f"{where}{name!r} is no file, nor a shipped scenario: {names}")


def _anchored(text: str, folder: Path) -> Path:
    return folder / (Path(text).expanduser() if text.startswith("~/") else text)


def _parse_toml(text: str) -> dict[str, Any]:
    def plain(match: re.Match[str]) -> str:
        if not match["number"]:
            return match[0].lower() if match["flag"] else match[0]
        number = match[0].lower().replace("d", "e").replace("\u2212", "-")
        return re.sub(r"\.(?!\d)", ".0", re.sub(r"(?<!\d)\.", "0.", number))

    return tomllib.loads(_LOOSE_VALUE.sub(plain, text) + "\n")


def _read_chain(path: Path, extenders: list[Path], origins: dict[str, str]) -> dict[str, Any]:
    if path.resolve() in extenders or len(extenders) > 32:
        raise InputError(f"{path}: `extends` goes round in a circle")
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        layer = _tidied(_parse_toml(text), path.parent)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not layer:
        raise InputError(f"{path}: the file sets nothing")
    if layer.get("version", VERSION) != VERSION:
        raise InputError(f"{path}: version must be {VERSION}, not {layer['version']!r}")
    tree: dict[str, Any] = {}
    if path != SHIPPED / "near.toml":
        parent = layer.pop("extends", "near")
        if not isinstance(parent, str):
            raise InputError(f"{path}: extends must be a scenario's name or path, in quotes")
        parent_path = _find(parent, path.parent, f"{path}: extends: ")
        tree = _read_chain(parent_path, [*extenders, path.resolve()], origins)
    _merge(tree, {"name": path.stem, "description": ""} | layer, str(path), origins)
    return tree


def _tidied(value: Any, folder: Path, key: str = "") -> Any:
    """Keys in lower case, file names made absolute, and TOML's own dates as UTC text."""
    if isinstance(value, dict):
        if len({name.lower() for name in value}) < len(value):
            raise ValueError(f"a key of {key or 'the file'} is given twice, in different cases")
        return {name.lower(): _tidied(item, folder, name.lower()) for name, item in value.items()}
    if isinstance(value, list):
        return [_tidied(item, folder) for item in value]
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(UTC).replace(tzinfo=None)
    if isinstance(value, date):
        return value.isoformat()
    if key in _PATH_KEYS and isinstance(value, str):
        return str(_anchored(value, folder).absolute())
    return value


def _merge(
    tree: dict[str, Any], layer: dict[str, Any], origin: str, origins: dict[str, str], at: str = ""
) -> None:
    if any(key in layer for key in START_KEYS):  # A new way of starting displaces the old.
        for key in START_KEYS:
            tree.pop(key, None)
    for key, value in layer.items():
        origins[at + key] = origin
        if isinstance(value, dict):
            if not isinstance(tree.get(key), dict):
                tree[key] = {}
            _merge(tree[key], value, origin, origins, f"{at}{key}.")
        else:
            tree[key] = value


def _explain(error: Mapping[str, Any], origins: dict[str, str], default_origin: str) -> str:
    names = [part for part in error["loc"] if isinstance(part, str)]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"]).lstrip(".")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    names = names or [cause.partition(":")[0]]
    prefixes = (".".join(names[:count]) for count in range(len(names), 0, -1))
    origin = next((origins[prefix] for prefix in prefixes if prefix in origins), default_origin)
    if error["type"] == "extra_forbidden":
        cause = f"unknown key; the nearest valid key is {_nearest_key('.'.join(names))}"
    elif error["type"] == "model_type":
        cause = f"is a table, with keys such as {_nearest_key(f'{key}.')}"
    elif error["type"] not in ("missing", "value_error"):
        cause += f", not {error['input']!r:.60}"
    return f"{origin}: {key}: {cause}" if key else f"{origin}: {cause}"


def _nearest_key(key: str) -> str:
    keys = list(valid_keys())
    section, _, leaf = key.rpartition(".")
    siblings = [each.rpartition(".")[2] for each in keys if each.rpartition(".")[0] == section]
    misplaced = [each for each in keys if each.rpartition(".")[2] == leaf]
    if not misplaced and (close := get_close_matches(leaf[:80], siblings, 1)):
        return f"{section}.{close[0]}".lstrip(".")
    return get_close_matches(key[:80], misplaced or [*keys, "extends"], 1, cutoff=0.0)[0]


def valid_keys(model: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    """Every dotted key, tables included."""
    for name, field in model.model_fields.items():
        yield prefix + name
        kind = field.annotation
        if isinstance(kind, types.GenericAlias):
            kind = typing.get_args(kind)[0]
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from valid_keys(kind, f"{prefix}{name}.")
