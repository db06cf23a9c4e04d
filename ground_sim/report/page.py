"""A report: one offline HTML file of titled sections, each with a note, charts and a table."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from flight.files import write_whole
from ground_sim.analysis.requirements.measurement import INCOMPLETE
from ground_sim.analysis.results import output
from ground_sim.analysis.verdict import incomplete_doubt
from ground_sim.common.errors import InputError, RunError, describe
from ground_sim.common.escapes import escaped
from ground_sim.common.interruptions import interruptions_deferred
from ground_sim.common.text.limits import with_objection
from ground_sim.report.charts.chart import Chart, ChartMark, Dots, Lane, Level, Line, nth_colour
from ground_sim.report.charts.drawing import Drawing, library, series_sizes
from ground_sim.report.glossary import Term, first_uses
from ground_sim.report.requirement_rows import requirement_lines, requirement_rows
from ground_sim.report.rows import Rows, origin_rows, shown

# A page stays under 10 MB, of which the library takes half.
_SERIES_BYTES, _TABLE_BYTES = 3_000_000, 400_000
_SERIES_POINTS, _LISTED_NOTICES = 6000, 30


@dataclass(frozen=True)
class _Section:
    title: str
    note: str
    charts: Sequence[Chart]
    rows: Rows
    columns: int
    is_folded: bool = False
    is_half_width: bool = False

    @property
    def wording(self) -> str:
        """All the text that a reader meets in it."""
        marks = [mark.name for chart in self.charts for mark in chart.marks]
        cells = [str(cell) for row in [*self.rows[:1], *self.listed_rows] for cell in row]
        titles = [chart.title for chart in self.charts]
        return "\n".join([self.title, self.note, *titles, *marks, *cells])

    @property
    def colours(self) -> dict[str, str]:
        """The colour of each name, in the order in which the names appear."""
        colours: dict[str, str] = {}
        for mark in (mark for chart in self.charts for mark in chart.marks):
            colours.setdefault(mark.name, mark.colour or nth_colour(len(colours)))
        return colours

    @property
    def legend(self) -> list[tuple[str, str, str]]:
        """Names, colours and looks. Lanes are named on their axis, and a lone name needs none."""
        marks = {m.name: m for chart in self.charts for m in chart.marks if not isinstance(m, Lane)}
        colours = self.colours
        entries = [(name, colours[name], _look(mark)) for name, mark in marks.items()]
        return entries if len(entries) > 1 else []

    @property
    def listed_rows(self) -> Rows:
        """The rows below the heading, as far as the table's share of the page's size allows."""
        rows, size = [], 0
        for row in self.rows[1:]:
            if size > _TABLE_BYTES:
                break
            rows.append(row)
            size += sum(len(f"<td>{html.escape(shown(cell))}</td>") for cell in row)
        return rows

    def drawings(self, most_points: int) -> list[Drawing]:
        colours = self.colours
        return [Drawing(chart, colours, most_points) for chart in self.charts]


@dataclass(frozen=True)
class _Requirements:
    are_met: bool
    lines: Sequence[str]  # A headline, and then the notes on the table.
    table: _Section


@dataclass
class Page:
    """All text is shown as it is given, whoever wrote it."""

    title: str
    subtitle: str
    warnings: Sequence[str] = ()
    verdict: Sequence[str] = ()  # A headline, and then each doubt. With any doubt it is red.
    sections: list[_Section] = field(default_factory=list)
    requirements: _Requirements | None = None

    def add(
        self,
        title: str,
        note: str = "",
        charts: Sequence[Chart] = (),
        rows: Rows = (),
        *,
        columns: int = 2,
        is_folded: bool = False,
        is_half_width: bool = False,
    ) -> None:
        """Add a section. The first of a table's rows is its heading.

        In a wide window, charts stand up to `columns` abreast, and two sections of half width
        stand side by side.
        """
        columns = min(columns, len(charts))
        self.sections.append(_Section(title, note, charts, rows, columns, is_folded, is_half_width))

    def add_requirements(self, summary: Mapping[str, Any]) -> None:
        """Add the table of requirements, which always stands at the top of the page."""
        if entries := summary.get("requirements"):
            table = _Section("Requirements", "", (), requirement_rows(entries), columns=0)
            lines = requirement_lines(entries)
            self.requirements = _Requirements(summary["requirements_met"], lines, table)

    def add_origin(self, summary: Mapping[str, Any]) -> None:
        if made_by := summary.get("made_by"):
            self.add("What made it", rows=origin_rows(made_by))

    def write(self, path: Path) -> None:
        loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
        environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
        environment.filters |= {"shown": shown, "first_few": _first_few}
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        template = environment.get_template("report.html.j2")
        text = template.render(
            page=self, terms=self._terms(), most_points=self._most_points(), library=library()
        )
        write_whole(path, escaped(text))

    def _terms(self) -> list[list[Term]]:
        """Return the terms to explain below the page's heading, and then below each section."""
        heading = "\n".join([self.subtitle, *_first_few(self.verdict), *_first_few(self.warnings)])
        return first_uses([heading, *(section.wording for section in self.sections)])

    def _most_points(self) -> int:
        """Return how many points a series may keep. Short ones leave their share to the long."""
        marks = (mark for each in self.sections for chart in each.charts for mark in chart.marks)
        sizes, most = [size for mark in marks for size in series_sizes(mark)], _SERIES_POINTS
        while sum(min(points, most) * each for points, each in sizes) > _SERIES_BYTES:
            most = most * 9 // 10
        return most


def write_report_and_summary(
    folder: Path, make_page: Callable[[], Page], summary: dict[str, Any], began_s: float
) -> dict[str, Any]:
    """Returns the summary. If the report fails, the summary says so, and RunError follows."""
    with interruptions_deferred():
        try:
            page = make_page()
            page.add_requirements(summary)
            page.write(folder / output.REPORT)
        except InputError:
            raise
        except Exception as error:
            cause = f"the report could not be written: {describe(error)}"
            doubts = [*summary["doubts"], incomplete_doubt(cause)]
            doubted = with_objection(summary, INCOMPLETE) | {"trusted": False, "doubts": doubts}
            output.write_summary(folder, doubted, began_s)
            raise RunError(cause) from error
        return output.write_summary(folder, summary, began_s)


def _look(mark: ChartMark) -> str:
    """Return the style sheet's class for a mark's swatch in the legend."""
    match mark:
        case Line():
            return mark.style
        case Dots():
            return mark.symbol
        case Level():
            return "dashed"
    return type(mark).__name__.lower()


def _first_few(notices: Sequence[str]) -> list[str]:
    left_out = len(notices) - _LISTED_NOTICES
    more = [f"And {left_out} more, which summary.json has."] if left_out > 0 else []
    return [*notices[:_LISTED_NOTICES], *more]
