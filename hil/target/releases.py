"""The releases under a prefix. Each is a venv in `releases/N`, and `venv` links to the one in use.

Earlier installers made `venv` a real folder. That one stays where it is until a newer release
takes over, and then becomes `releases/0`.
"""

import contextlib
import os
import shutil
import sys
import zipfile
from pathlib import Path

from hil.target.steps import Changes, InstallError, run

PROGRAM = "bin/dronav-flight"
# Beside the unpacked wheels: their bytecode, the kernels, and some room for the running node.
_SPARE_BYTES = 150 * 10**6


class Releases:
    def __init__(self, prefix: Path) -> None:
        self.link = prefix / "venv"
        self._folder = prefix / "releases"
        self._unnumbered = self._folder / "0"

    def prune(self) -> None:
        """Remove all but the release in use, and any that a process still runs from."""
        self._folder.mkdir(exist_ok=True)
        if self._unnumbered.exists() and not os.path.lexists(self.link):
            self._unnumbered.rename(self.link)  # The power failed in the middle of `switch_to`.
        for release in self._numbered():
            if release.resolve() != self.link.resolve() and not _is_running(release):
                shutil.rmtree(release)

    def next_folder(self) -> Path:
        """Releases are numbered, and not dated, since a board may have no clock."""
        last = max((int(release.name) for release in self._numbered()), default=0)
        return self._folder / str(last + 1)

    def switch_to(self, release: Path, changes: Changes) -> None:
        if self.link.is_dir() and not self.link.is_symlink():
            self.link.rename(self._unnumbered)
            changes.undo.callback(self._unnumbered.rename, self.link)
        target = release.relative_to(self.link.parent)
        changes.replace(self.link, lambda staged: staged.symlink_to(target))

    def _numbered(self) -> list[Path]:
        return [path for path in self._folder.iterdir() if path.name.isdecimal()]


def unpack(bundle: Path, release: Path) -> None:
    wheels = sorted((bundle / "wheels").glob("*.whl"))
    _require_room(wheels, release.parent)
    run("making a venv", sys.executable, "-m", "venv", "--without-pip", release)
    pip = release / "bin/python", next(bundle.glob("pip-*.whl")) / "pip"
    run("installing the wheels", *pip, "--isolated", "--quiet", "install", "--no-index", *wheels)


def _require_room(wheels: list[Path], folder: Path) -> None:
    """Filling the disk would cost the running node its recording."""
    needed_bytes = _SPARE_BYTES
    for wheel in wheels:
        with zipfile.ZipFile(wheel) as archive:
            needed_bytes += sum(member.file_size for member in archive.infolist())
    if (free_bytes := shutil.disk_usage(folder).free) < needed_bytes:
        raise InstallError(
            f"the new release needs {needed_bytes / 1e6:.0f} MB in {folder}, and only "
            f"{free_bytes / 1e6:.0f} MB are free"
        )


def _is_running(release: Path) -> bool:
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if os.fsencode(f"{release}/") in path.read_bytes():
                return True
    return False
