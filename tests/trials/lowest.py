"""For `make lowest`: pip constraints that hold what users install at its declared lower bounds.

It runs before anything is installed, so it needs only the standard library.
"""

import re
import tomllib
from pathlib import Path

_LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)[^;]*?(?:>=|~=|==)\s*(?P<version>[\w.]+)")


def lowest_pins(pyproject: Path) -> list[str]:
    """The test tools are left free, as is a requirement that declares no bound."""
    project = tomllib.loads(pyproject.read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["cluster"]
    bounds = filter(None, map(_LOWER_BOUND.match, requirements))
    return [f"{bound['name']}=={bound['version']}" for bound in bounds]


if __name__ == "__main__":
    print(*lowest_pins(Path("pyproject.toml")), sep="\n")
