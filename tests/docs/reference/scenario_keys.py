"""Every key of a scenario, from the schema, with the value that `near` gives it."""

import re
import typing
from collections.abc import Iterator

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ground_sim.sim.scenario.loading import load_scenario
from tests.docs.reference.entries import Entry, listed
from tests.docs.reference.markdown import code_list, literal, prose

# A longer value, such as a state, is better read in the scenario's own file.
_LONGEST_DEFAULT = 30
# The descriptions of these tables say no more than their headings do.
_SELF_EXPLANATORY = ("gravity", "link", "clocks", "clocks.leo", "gnss", "faults.restarts")
# A description names its unit, which the page leaves out if the key ends in it.
_UNITS_BY_SUFFIX = {
    "_m2_kg": "m2/kg",
    "_m_s2": "m/s2",
    "_m_s": "m/s",
    "_m": "m",
    "_s": "s",
    "_hz": "Hz",
    "_deg": "degrees",
    "days": "days",
}


def _without_unit(name: str, description: str) -> str:
    for suffix, unit in _UNITS_BY_SUFFIX.items():
        if name.endswith(suffix):
            return re.sub(
                rf",? in {unit}(?=[,.:])| in {unit}(?= )", "", " ".join(description.split())
            )
    return description


def _table_model(field: FieldInfo) -> type[BaseModel] | None:
    """The model of a key that holds a table, or an array of tables."""
    kind = field.annotation
    if typing.get_origin(kind) is list:
        (kind,) = typing.get_args(kind)
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _key(name: str, field: FieldInfo, table: BaseModel | None) -> Entry:
    """`table` is None in an array of tables, of which `near` has no entry."""
    default = None if field.is_required() else field.default
    if table is not None:
        default = getattr(table, name)
    is_shown = default not in (None, [], {}) and len(literal(default)) <= _LONGEST_DEFAULT
    is_choice = typing.get_origin(field.annotation) is typing.Literal
    choices = typing.get_args(field.annotation) if is_choice else ()
    heading = f"{name}={literal(default)}" if is_shown else name
    note = code_list(choices) if len(choices) > 1 else ""
    return Entry(heading, _without_unit(name, field.description), note)


def _table(
    model: type[BaseModel], table: BaseModel | None, prefix: str, first_seen: dict[Entry, str]
) -> Iterator[str]:
    """Keys that an earlier table has in just the same form are only named."""
    fields, entries, repeated = model.model_fields, [], {}
    for name, field in fields.items():
        if _table_model(field) is None:
            entry = _key(name, field, table)
            if first_seen.setdefault(entry, prefix) == prefix:
                entries.append(entry)
            else:
                repeated.setdefault(first_seen[entry], []).append(name)
    for earlier, names in repeated.items():
        yield f"It has {code_list(names)}, as `[{earlier.rstrip('.')}]` does."
    yield listed(entries)
    for name, field in fields.items():
        if inner_model := _table_model(field):
            inner = getattr(table, name)
            is_array = isinstance(inner, list)
            yield f"## [[{prefix}{name}]]" if is_array else f"## [{prefix}{name}]"
            if prefix + name not in _SELF_EXPLANATORY:
                yield prose(field.description)
            yield from _table(
                inner_model, None if is_array else inner, f"{prefix}{name}.", first_seen
            )


def paragraphs() -> Iterator[str]:
    near = load_scenario("near")
    return _table(type(near), near, "", {})
