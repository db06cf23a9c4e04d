"""Finds, merges and validates scenario files, and writes the resolved result."""

import os
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from flight.files import write_whole
from ground_sim.common.errors import InputError
from ground_sim.common.escapes import escaped, unescaped
from ground_sim.common.invocation import source_of_settings, warn
from ground_sim.common.text.encodings import FALLBACK, KEEP_BYTES, other_readings
from ground_sim.common.text.paths import expanded
from ground_sim.common.text.textfile import TextFile
from ground_sim.common.text.toml import MAX_DEPTH, MAX_WORD, TOO_DEEP, parse_toml
from ground_sim.sim.scenario.declarations import START_KEYS
from ground_sim.sim.scenario.requirements import tidied_table
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.scenario.versions import VERSIONS, undo_version_2

SHIPPED = Path(__file__).parent / "shipped"
MAX_SCENARIO_BYTES = 2**20

PATH_KEYS = ("oem", "ephemeris", "earth_file", "moon_file")
_MAX_PROBLEMS = 10
_MAX_PATH = 4096


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(name: str | Scenario, overrides: Mapping[str, object] | None = None) -> Scenario:
    """A shipped scenario or a file, with overrides by dotted key, such as `link.range_sigma_m`."""
    origins: dict[str, str] = {}
    if isinstance(name, Scenario):
        path, tree = Path(name.name), name.model_dump(exclude_none=True)
    else:
        tree = _read_chain(path := _find(name, Path()), [], origins)
    for key, value in (overrides or {}).items():
        *sections, leaf = key.lower().split(".", MAX_DEPTH)
        layer: dict[str, Any] = {leaf: value}
        for section in reversed(sections):
            layer = {section: layer}
        try:
            _merge(tree, _tidied(layer, Path()), source_of_settings(), origins)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{source_of_settings()}: {key[:60]}: {error}") from None
    try:
        return Scenario.model_validate(tree)
    except ValidationError as error:
        found = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        problems = dict.fromkeys(
            _explain(each, origins, str(path)) for each in found[:_MAX_PROBLEMS]
        )
        raise InputError("\n".join(problems)) from None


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
        return parse_toml(f"value = {text}")["value"]
    except ValueError:
        return text.strip()


def write_scenario(path: Path, scenario: Scenario) -> None:
    write_whole(path, toml_text(scenario.model_dump(exclude_none=True)))


def toml_text(tree: Mapping[str, Any]) -> str:
    """TOML must be UTF-8, so any other bytes of a path are escaped. `_anchored` restores them."""
    return escaped(tomli_w.dumps(tree), backslash="\\\\")


def _find(name: str, folder: Path, where: str = "") -> Path:
    if name.lower() in shipped_names():
        return SHIPPED / f"{name.lower()}.toml"
    names = ", ".join(shipped_names())
    if not name.strip():
        raise InputError(f"{where}the name is empty; give a file, or a shipped scenario: {names}")
    path = _anchored(name, folder)
    if path.is_dir():
        raise InputError(
            f"{where}{name!r} is a folder; give a file, or a shipped scenario: {names}"
        )
    if path.suffix or path.exists():
        return path
    raise InputError(f"{where}{name!r} is neither a file nor a shipped scenario: {names}")


def _anchored(text: str, folder: Path) -> Path:
    """The path that a name in a scenario means, relative to the scenario's folder.

    A name in a legacy code page has several readings, and the one whose file exists is taken.
    """
    if "\0" in text or len(text) > _MAX_PATH:
        raise InputError(f"{text[:40]!r} cannot be a file's name")
    readings = [text, unescaped(text), *sorted(other_readings(text))]
    with suppress(UnicodeError):  # As from an archive, whose file names are in that code page too.
        readings.append(os.fsdecode(text.encode(FALLBACK, KEEP_BYTES)))
    paths = [folder / expanded(Path(each)) for each in readings]
    return next(filter(os.path.exists, paths), paths[0])


def _read_chain(path: Path, extenders: list[Path], origins: dict[str, str]) -> dict[str, Any]:
    if path.resolve() in extenders or len(extenders) > 32:
        raise InputError(f"{path}: `extends` goes round in a circle, or is over 32 files deep")
    file = TextFile(path, MAX_SCENARIO_BYTES)
    text = file.read()
    try:
        layer = _tidied(parse_toml(text), path.parent)
    except (ValueError, OverflowError) as error:
        hint = "; its encoding is not UTF-8" if file.encoding == FALLBACK else ""
        raise InputError(f"{path}: {error}{hint}") from None
    titles = f"{layer.get('name')} {layer.get('description')}"
    if file.encoding == FALLBACK and not titles.isascii():
        note = f"{path}: the encoding is taken as Windows-1252; if names look wrong, save as UTF-8"
        warn(note)
    if not layer:
        raise InputError(f"{path}: the file sets nothing")
    version = layer.get("version", 1)
    if version not in VERSIONS:
        raise InputError(f"{path}: version must be 1 or 2, not {version!r}")
    tree: dict[str, Any] = {}
    if path != SHIPPED / "near.toml":
        parent = layer.pop("extends", "near")
        if not isinstance(parent, str):
            raise InputError(f"{path}: extends must be a scenario's name or path, in quotes")
        parent_path = _find(parent, path.parent, f"{path}: extends: ")
        tree = _read_chain(parent_path, [*extenders, path.resolve()], origins)
        if version == 1 and parent_path.parent == SHIPPED:
            undo_version_2(tree)
    _merge(tree, {"name": escaped(path.stem), "description": ""} | layer, str(path), origins)
    return tree


def _tidied(value: Any, folder: Path, key: str = "", depth: int = 0) -> Any:
    """Keys in lower case, file names made absolute, and TOML's own dates as UTC text."""
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    if len(key) > MAX_WORD:
        raise ValueError(f"the key {key[:40]!r}... is over {MAX_WORD} characters")
    if isinstance(value, dict):
        if key == "requirements" and depth == 1:
            return tidied_table(value)
        if len({name.lower() for name in value}) < len(value):
            raise ValueError(f"a key of {key or 'the file'} is given twice, in different cases")
        return {
            name.lower(): _tidied(item, folder, name.lower(), depth + 1)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_tidied(item, folder, "", depth + 1) for item in value]
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(UTC).replace(tzinfo=None)
    if isinstance(value, date):
        return value.isoformat()
    if key in PATH_KEYS and isinstance(value, str):
        if not value.strip():
            raise ValueError(f"{key} is empty; give a file's name, or leave the key out")
        return str(_anchored(value, folder).absolute())
    return escaped(value) if isinstance(value, str) and key != "extends" else value


def _merge(
    tree: dict[str, Any], layer: dict[str, Any], origin: str, origins: dict[str, str], at: str = ""
) -> None:
    if any(key in layer for key in START_KEYS):  # A satellite has only one of these keys.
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
