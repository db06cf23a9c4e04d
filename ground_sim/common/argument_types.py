"""The types with which `arguments.py` declares an argument's help, default and limits."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ground_sim.common.errors import InputError


@dataclass(frozen=True)
class Argument:
    name: str  # Its name in the Python interface.
    description: str
    _: KW_ONLY
    metavar: str | None = None  # What stands for its value in `--help`.
    default: Any = None
    # These sentences follow the description, where the two interfaces take different forms.
    on_command_line: str = ""
    in_python: str = ""

    @property
    def command_line_help(self) -> str:
        return f"{self.description} {self.on_command_line}".strip()

    @property
    def python_help(self) -> str:
        return f"{self.description} {self.in_python}".strip()


@dataclass(frozen=True, kw_only=True)
class Number(Argument):
    low: float
    high: float
    is_whole: bool = False

    @property
    def allowed(self) -> str:
        kind = "a whole number" if self.is_whole else "a number"
        return f"{kind} from {self.low:.10g} to {self.high:.10g}"

    @property
    def command_line_help(self) -> str:
        return f"{super().command_line_help} Give {self.allowed}."

    @property
    def python_help(self) -> str:
        return f"{super().python_help} Give {self.allowed}."

    def checked(self, value: Any) -> Any:
        """The value as an int or a float, or InputError. None passes only if it is the default."""
        if value is None and self.default is None:
            return None
        types = (int,) if self.is_whole else (int, float)
        if type(value) not in types or not self.low <= value <= self.high:
            raise InputError(f"{self.name} must be {self.allowed}, not {value!r:.60}")
        return value if self.is_whole else float(value)


@dataclass(frozen=True, kw_only=True)
class Choice(Argument):
    choices: tuple[str, ...]

    @property
    def allowed(self) -> str:
        return f"one of {', '.join(self.choices)}"

    @property
    def python_help(self) -> str:
        return f"{super().python_help} Give {self.allowed}."

    def checked(self, value: object) -> str:
        """The choice that a word means, in any case and with hyphens or underscores."""
        word = str(value).strip().lower().replace("-", "_")
        if word not in self.choices:
            raise InputError(f"{self.name} must be {self.allowed}, not {value!r:.60}")
        return word
