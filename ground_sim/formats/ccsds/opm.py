"""Reads orbit parameter messages (CCSDS 502.0): a state, its covariance, and manoeuvres."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.astro.frames import FRAMES
from ground_sim.astro.timescales import DAY_S, SECOND_NS, format_epoch, parse_epoch
from ground_sim.common.text.textfile import TextFile, error_at, parse_number
from ground_sim.common.text.truncation import cut_short, may_be_cut
from ground_sim.formats.ccsds.sections import HEADER_KEYS, Metadata, check_version
from ground_sim.formats.ccsds.syntax import AXES, COVARIANCE_ROWS, UNITS, read_entries
from ground_sim.formats.covariances import GivenCovariance, inertial_covariances
from ground_sim.formats.flight_plan import FlightPlan, Manoeuvre
from ground_sim.formats.orbit_axes import ORBIT_FRAMES, axes_named
from ground_sim.formats.reference import Reference
from ground_sim.formats.samples import Samples
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

_COVARIANCE = [key for row in COVARIANCE_ROWS for key in row]
_DELTA_V = ("MAN_DV_1", "MAN_DV_2", "MAN_DV_3")
_MANOEUVRE = ("MAN_EPOCH_IGNITION", "MAN_DURATION", "MAN_DELTA_MASS", "MAN_REF_FRAME", *_DELTA_V)
_UNITS = UNITS | dict.fromkeys(_DELTA_V, "km/s")
_UNITS |= {"MAN_DURATION": "s", "MAN_DELTA_MASS": "kg", "MASS": "kg"}
_UNITS |= {"SOLAR_RAD_AREA": "m**2", "DRAG_AREA": "m**2", "SOLAR_RAD_COEFF": "", "DRAG_COEFF": ""}
_KEYS = (
    *(*HEADER_KEYS, "OBJECT_NAME", "OBJECT_ID"),
    *("CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM", "EPOCH", "COV_REF_FRAME"),
    # The elements say again what the state vector says.
    *("SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"),
    *("TRUE_ANOMALY", "MEAN_ANOMALY", "GM", *_UNITS, *_MANOEUVRE),
)
_PASSED_OVER = re.compile(r"(META|DATA)_(START|STOP)|USER_?DEFINED.*")
_QUANTITY = re.compile(r"([^\[]*)(?:\[([^\]]*)\])?")
_LONGEST_BURN_S = 100 * DAY_S
_LARGEST_BURN_M_S = 1e4


@dataclass(frozen=True)
class _Message:
    body: Metadata
    manoeuvres: list[Metadata] = field(default_factory=list)


def parse_opm(file: TextFile, selection: Selection) -> Trajectory:
    messages: dict[tuple[str, str], _Message] = {}
    for each in _messages(file):
        _require(
            each.body, "OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "EPOCH", *AXES
        )
        name = each.body.text("OBJECT_NAME")
        if messages.setdefault((name, each.body.text("OBJECT_ID", name)), each) is not each:
            raise each.body.error("OBJECT_NAME", "this is a second OPM of one object; keep one")
    name, identifier = selection.among_named(file.path, messages)
    message = messages[name, identifier]
    body, reference = message.body, message.body.reference(selection.meanings)
    epoch_ns = _epoch_ns(body, "EPOCH", body.time_system())
    lines, vector = np.array([body.entries["X"].line]), [_si(body, key) for key in AXES]
    units = "an OPM is in km and km/s, from the centre of CENTER_NAME"
    arc = Samples(
        file.path, lines, np.array([epoch_ns]), np.array([vector]), reference, units
    ).arc()
    covariances, notes = inertial_covariances(
        file.path, _covariances(body, epoch_ns), reference, [arc]
    )
    warnings = reference.warnings(file.path) + _ending_warnings(file, message) + notes
    plan = _plan(message, reference, epoch_ns, arc.states[0], warnings)
    return Trajectory(str(file.path), name, identifier, [arc], covariances, warnings, plan=plan)


def _messages(file: TextFile) -> list[_Message]:
    messages: list[_Message] = []
    for entry in read_entries(file):
        if not messages or entry.key.endswith("_VERS"):
            check_version(file.path, entry, "OPM", (1, 2, 3))
            messages.append(_Message(Metadata(file.path, entry.line, {})))
        elif not entry.key:
            raise error_at(
                file.path, entry.line, f"expected KEY = value, found {entry.value[:40]!r}"
            )
        elif entry.key in _MANOEUVRE:
            blocks = messages[-1].manoeuvres
            if not blocks or entry.key in blocks[-1].entries:
                blocks.append(Metadata(file.path, entry.line, {}))
            blocks[-1].entries[entry.key] = entry
        elif not _PASSED_OVER.fullmatch(entry.key):
            messages[-1].body.add(entry, _KEYS, "a key of an OPM")
    if not messages:
        check_version(file.path, None, "OPM", ())
    return messages


def _require(block: Metadata, *keys: str) -> None:
    for key in keys:
        if not block.text(key, ""):
            raise block.error(
                key, f"the block that begins here has no {key}; is the file cut short?"
            )


def _epoch_ns(block: Metadata, key: str, time_system: str) -> int:
    try:
        return parse_epoch(block.text(key), time_system)
    except ValueError as error:
        raise block.error(key, f"{key}: {error}") from None


def _compact(unit: str) -> str:
    """`km**2/s` as km2/s, and likewise with superscripts and negative powers."""
    text = unicodedata.normalize("NFKC", unit.lower()).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[^a-z\d/-]", "", text).replace("s-1", "/s").replace("s-2", "/s2")
    return "" if text in ("n/a", "nd", "1") else text


def _si(block: Metadata, key: str) -> float:
    """Where the standard has km, a unit in brackets may say m."""
    match, standard = _QUANTITY.fullmatch(block.text(key)), _compact(_UNITS[key])
    try:
        value = parse_number(match[1].strip() if match else block.text(key))
    except ValueError as error:
        raise block.error(key, f"{key}: {error}") from None
    unit = _compact(match[2]) if match and match[2] else standard
    if unit not in (standard, standard.replace("km", "m")):
        raise block.error(key, f"{key} must be in {_UNITS[key] or 'no unit'}, not {unit[:40]}")
    return value * (1e6 if unit.startswith("km2") else 1e3 if unit.startswith("km") else 1.0)


def _ending_warnings(file: TextFile, message: _Message) -> list[str]:
    """An OPM has no mark at its end, so only its last number can show a cut."""
    for block in (message.body, *message.manoeuvres[-1:]):
        for keys in (AXES[3:], _COVARIANCE[-3:], _DELTA_V):
            if keys[-1] not in block.entries or block.entries[keys[-1]].line != file.unended_line:
                continue
            *others, last = (block.text(key, "") for key in keys)
            if last.endswith("]"):
                continue
            fault = block.error(keys[-1], cut_short(last))
            try:
                is_doubtful = others[-1].endswith("]") or may_be_cut(last, others)
            except ValueError:
                if last.strip("-+0."):  # People write a zero short.
                    raise fault from None
                is_doubtful = True
            return [str(fault)] if is_doubtful else []
    return []


def _covariances(body: Metadata, epoch_ns: int) -> list[GivenCovariance]:
    """One, or none."""
    if not body.entries.keys() & {"COV_REF_FRAME", *_COVARIANCE}:
        return []
    _require(body, *_COVARIANCE)
    lower = np.zeros((6, 6))
    lower[np.tril_indices(6)] = [_si(body, key) for key in _COVARIANCE]
    axes = body.text("COV_REF_FRAME", body.text("REF_FRAME"))
    return [
        GivenCovariance(body.entries["CX_X"].line, epoch_ns, axes, lower + np.tril(lower, -1).T)
    ]


def _plan(
    message: _Message, reference: Reference, epoch_ns: int, state: Floats, warnings: list[str]
) -> FlightPlan:
    body = message.body

    def given(key: str) -> float | None:
        value = _si(body, key) if body.text(key, "") else None
        if value is not None and not 0 <= value < 1e9:
            raise body.error(key, f"{key} cannot be {value:g}")
        return value

    listed = [_manoeuvre(block, body.time_system()) for block in message.manoeuvres]
    listed.sort(key=lambda each: each.ignition_ns)
    past = [each for each in listed if each.ignition_ns < epoch_ns and each.cutoff_ns <= epoch_ns]
    if past:
        warnings.append(
            f"{body.path}: {len(past)} manoeuvres end before the state's epoch, "
            f"{format_epoch(epoch_ns)} UTC, and are taken to be in that state already"
        )
    plan = FlightPlan(
        epoch_ns,
        state,
        reference,
        [each for each in listed if each.ignition_ns >= epoch_ns or each.cutoff_ns > epoch_ns],
        max((min(m.cutoff_ns, epoch_ns) for m in listed if m.ignition_ns < epoch_ns), default=None),
        given("MASS"),
        (given("SOLAR_RAD_COEFF"), given("DRAG_COEFF")),
        (given("SOLAR_RAD_AREA"), given("DRAG_AREA")),
    )
    if plan.mass_share(max((each.cutoff_ns for each in listed), default=epoch_ns)) <= 0:
        raise body.error("MASS", "the manoeuvres spend more than the whole MASS")
    if any(plan.areas_m2) and not plan.mass_kg:
        warnings.append(f"{body.path}: there is no MASS, so the areas are not used")
    return plan


def _manoeuvre(block: Metadata, time_system: str) -> Manoeuvre:
    _require(block, *(key for key in _MANOEUVRE if key != "MAN_DELTA_MASS"))
    ignition_ns = _epoch_ns(block, "MAN_EPOCH_IGNITION", time_system)
    if not 0 <= (duration_s := _si(block, "MAN_DURATION")) <= _LONGEST_BURN_S:
        raise block.error("MAN_DURATION", f"MAN_DURATION must be from 0 to {_LONGEST_BURN_S} s")
    delta_v_m_s = np.array([_si(block, key) for key in _DELTA_V])
    if np.abs(delta_v_m_s).max() > _LARGEST_BURN_M_S:
        raise block.error("MAN_DV_1", "this manoeuvre is over 10 km/s; MAN_DV is in km/s")
    axes = axes_named(block.text("MAN_REF_FRAME"))
    return Manoeuvre(
        ignition_ns,
        ignition_ns + round(duration_s * SECOND_NS),
        axes or block.choice("MAN_REF_FRAME", (*ORBIT_FRAMES, *FRAMES)),
        delta_v_m_s,
        # The standard asks for a negative change, and some writers give the mass that is spent.
        abs(_si(block, "MAN_DELTA_MASS")) if block.text("MAN_DELTA_MASS", "") else 0.0,
    )
