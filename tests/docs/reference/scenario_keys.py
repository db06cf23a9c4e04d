"""Every key of a scenario, from the schema, with the value that `near` gives it."""

import typing
from collections.abc import Iterator

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ground_sim.sim.scenario.loading import load_scenario
from tests.docs.reference.markdown import code_list, item, literal, prose

# A longer value, such as a state, is better read in the scenario's own file.
_LONGEST_DEFAULT = 30


def _table_model(field: FieldInfo) -> type[BaseModel] | None:
    """The model of a key that holds a table, or an array of tables."""
    kind = field.annotation
    if typing.get_origin(kind) is list:
        (kind,) = typing.get_args(kind)
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _key(name: str, field: FieldInfo, table: BaseModel | None) -> str:
    """`table` is None in an array of tables, of which `near` has no entry."""
    default = None if field.is_required() else field.default
    if table is not None:
        default = getattr(table, name)
    is_shown = default not in (None, [], {}) and len(literal(default)) <= _LONGEST_DEFAULT
    is_choice = typing.get_origin(field.annotation) is typing.Literal
    choices = typing.get_args(field.annotation) if is_choice else ()
    note = f"one of {code_list(choices)}" if len(choices) > 1 else ""
    return item(f"{name}={literal(default)}" if is_shown else name, field.description, note)


def _table(
    model: type[BaseModel], table: BaseModel | None, prefix: str, first_seen: dict[str, str]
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
    yield "\n".join(entries)
    for name, field in fields.items():
        if inner_model := _table_model(field):
            inner = getattr(table, name)
            is_array = isinstance(inner, list)
            yield f"## [[{prefix}{name}]]" if is_array else f"## [{prefix}{name}]"
            yield prose(field.description)
            yield from _table(
                inner_model, None if is_array else inner, f"{prefix}{name}.", first_seen
            )


def paragraphs() -> Iterator[str]:
    near = load_scenario("near")
    return _table(type(near), near, "", {})
