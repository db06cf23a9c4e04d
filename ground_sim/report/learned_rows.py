"""What a filter has learned, beside what was configured: as a table, and in brief."""

from collections.abc import Iterable, Mapping
from typing import Any

from ground_sim.analysis.learned import scale_of, title_of_learned
from ground_sim.report.rows import Rows, shown


def learned_rows(learned: Mapping[str, Any], truths: Mapping[str, float]) -> tuple[Rows, Rows]:
    """A table of the noises, and one of the constants. `truths` has the same names, if any."""

    def label(name: str, unit: str) -> str:
        title = title_of_learned(name)
        return f"{title[0].upper()}{title[1:]} ({unit})"

    def truth(name: str) -> list[object]:
        return [truths.get(name, "")] if truths else []

    heading = ["", "Configured", "Learned", *(["True"] if truths else [])]
    noises: list[list[object]] = [[*heading, "Ratio"]]
    for name in sorted(learned["noises"], key=title_of_learned):
        noise = learned["noises"][name]
        scale = f"{scale_of(noise):.2f}" + (", at its limit" if noise["is_at_limit"] else "")
        sizes = noise["configured"], noise["learned"]
        noises.append([label(name, noise["unit"]), *sizes, *truth(name), scale])
    constants: list[list[object]] = [[*heading]]
    for name, each in learned["constants"].items():
        configured = f"{shown(each['configured'])} ± {each['configured_sigma']:.2g}"
        estimate = f"{shown(each['learned'])} ± {each['sigma']:.2g}"
        constants.append([label(name, each["unit"]), configured, estimate, *truth(name)])
    return noises, constants


def learned_in_brief(learned: Mapping[str, Any]) -> str:
    """The sizes that a user is most likely to ask about, for a line or two of a terminal."""
    noises, constants, parts = learned["noises"], learned["constants"], []
    in_metres = {name: noise for name, noise in noises.items() if noise["unit"] == "m"}
    for ending, what in ((".white_noise", "white range noise"), (".multipath", "multipath")):
        if found := [noise for name, noise in in_metres.items() if name.endswith(ending)]:
            now, before = (_span(each[key] for each in found) for key in ("learned", "configured"))
            parts.append(f"{what} {now} m (configured {before})")
    if offsets := [each for name, each in constants.items() if name.startswith("leo.antenna.")]:
        in_rtn = ", ".join(f"{each['learned']:.2f}" for each in offsets)
        parts.append(f"LEO antenna at {in_rtn} m in RTN")
    if ageings := [each for name, each in constants.items() if name.endswith(".ageing")]:
        per_day = " and ".join(f"{each['learned']:.2g}" for each in ageings)
        parts.append(f"clock ageing {per_day} a day")
    return "; ".join(parts) or "nothing yet"


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([f"{ordered[0]:.2g}", f"{ordered[-1]:.2g}"]))
