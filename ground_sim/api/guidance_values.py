"""Reads the epochs and the planned burns of `Result.relative` and `export`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from flight.commands import CommandError, checked_arguments
from flight.compiler.arrays import Ints
from ground_sim.api.values import Epoch, PathLike, as_path, plain, utc_text
from ground_sim.astro.timescales import parse_epoch, parse_epochs
from ground_sim.common.errors import InputError
from ground_sim.common.text.spreadsheet import identifier
from ground_sim.formats.burns import Burn, read_burns

Epochs: TypeAlias = Epoch | Iterable[Epoch]
Burns: TypeAlias = PathLike | Mapping[str, Any] | Iterable[Mapping[str, Any] | Sequence[Any]]

_BURN_KEYS = ("satellite", "epoch", "delta_v_m_s", "sigma_m_s")
_BURN_COLUMNS = ("dvx_m_s", "dvy_m_s", "dvz_m_s")  # A burns file has these for `delta_v_m_s`.


def epochs_ns(epochs: Epochs) -> Ints:
    """One epoch alone counts as a list of one."""
    given: Any = epochs
    if isinstance(given, np.ndarray):
        given = plain(np.atleast_1d(given))  # This is far quicker than one at a time.
    elif isinstance(given, str | bytes) or not isinstance(given, Iterable):
        given = [given]
    try:
        return parse_epochs([each if type(each) is str else utc_text(each) for each in given])
    except ValueError as error:
        raise InputError(f"epochs: {error}") from None


def planned_burns(burns: Burns | None) -> list[Burn]:
    """From a burns file, or from one burn or several in Python's own values."""
    if burns is None:
        return []
    if isinstance(burns, str | bytes | os.PathLike):
        return read_burns(as_path(burns))
    if not isinstance(burns, Iterable):
        raise InputError(f"burns must be a file or a list of burns, not {burns!r:.60}")
    listed: list[Any] = [burns] if isinstance(burns, Mapping) else list(burns)
    if listed and isinstance(listed[0], str):  # One burn alone begins with its satellite's name.
        listed = [listed]
    planned: list[Burn] = []
    for index, given in enumerate(listed):
        try:
            burn = _burn(given)
        except (ValueError, CommandError) as error:
            raise InputError(f"burns[{index}]: {error}") from None
        if burn in planned:  # Burns at one epoch add up, so a repeat would double one.
            raise InputError(f"burns[{index}] repeats burns[{planned.index(burn)}]; give each once")
        planned.append(burn)
    return planned


def _burn(given: object) -> Burn:
    if isinstance(given, list | tuple) and len(given) == len(_BURN_KEYS):
        given = dict(zip(_BURN_KEYS, given, strict=True))
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a dict or a tuple of {', '.join(_BURN_KEYS)}")
    arguments = plain(given)
    if all(name in arguments for name in _BURN_COLUMNS) and "delta_v_m_s" not in arguments:
        arguments["delta_v_m_s"] = [arguments.pop(name) for name in _BURN_COLUMNS]
    if "epoch_ns" not in arguments:  # A node's `status` lists the burns that wait with this.
        if "epoch" not in arguments:
            raise ValueError("the burn has no epoch")
        arguments["epoch_ns"] = parse_epoch(utc_text(arguments.pop("epoch")))
    if isinstance(arguments.get("satellite"), str):
        arguments["satellite"] = identifier(arguments["satellite"])
    burn = checked_arguments("burn", arguments)
    return Burn(burn["satellite"], burn["epoch_ns"], tuple(burn["delta_v_m_s"]), burn["sigma_m_s"])
