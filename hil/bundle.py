"""The target bundle: `flight` and its dependencies as wheels, with an installer and a unit."""

import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from importlib.metadata import metadata, requires, version
from pathlib import Path

import flight
from flight import files
from flight.files import write_whole
from ground_sim.analysis.results.output import require_unused
from ground_sim.common.errors import InputError, RunError

CHECKSUMS = "SHA256SUMS"
MACHINES = ("aarch64", "x86_64")
# Their bounds are those in pyproject.toml. llvmlite is numba's compiler.
_DEPENDENCIES = ("msgpack", "numba", "llvmlite", "numpy", "pyzmq")
_GLIBC_MINORS = range(17, 37)  # Up to Debian 12, and so Raspberry Pi OS "bookworm".
_TARGET_FILES = Path(__file__).parent / "target"


def build_bundle(folder: Path, machine: str = "aarch64", python: str = "3.11") -> None:
    """Needs a package index; installing the result does not."""
    if machine not in MACHINES:
        raise InputError(f"a bundle is for {' or '.join(MACHINES)}, not {machine!r}")
    if not re.fullmatch(r"3\.\d+", python) or int(python[2:]) < 11:
        raise InputError(f"the target's Python must be 3.11 or later, not {python!r}")
    require_unused(folder)
    with tempfile.TemporaryDirectory() as scratch:
        bundle = Path(scratch, "bundle")
        pins = _download_dependencies(bundle / "wheels", machine, python)
        _download(bundle, machine, python, ["pip"])
        pack_flight(Path(scratch, "tree"), bundle / "wheels", pins)
        write_whole(bundle / "platform", f"{machine} {python}\n")
        _add_checksums(bundle, [path for path in bundle.rglob("*") if path.is_file()])
        add_installer(bundle)
        shutil.copytree(bundle, folder, dirs_exist_ok=True)


def has_older_installer(bundle: Path) -> bool:
    """Such an installer removes the working release before it has tested the new one."""
    return (bundle / "wheels").is_dir() and not (bundle / "hil/target").is_dir()


def add_installer(bundle: Path) -> None:
    """It replaces any that was there. The checksums of all the other files stay as they were."""
    sources = {
        "install.sh": _TARGET_FILES / "install.sh",
        "flight/files.py": Path(files.__file__),
    }
    for source in (*_TARGET_FILES.glob("*.py"), *_TARGET_FILES.glob("*.service")):
        sources[f"hil/target/{source.name}"] = source
    for name, source in sources.items():
        (bundle / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(bundle / name, source.read_bytes())
    _add_checksums(bundle, [bundle / name for name in sources])


def _add_checksums(bundle: Path, paths: list[Path]) -> None:
    listing = bundle / CHECKSUMS
    lines = listing.read_text(errors="replace").splitlines() if listing.exists() else []
    lines_by_name = {line.partition("  ")[2]: line for line in lines}
    for path in sorted(paths):
        name = str(path.relative_to(bundle))
        lines_by_name[name] = f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {name}"
    write_whole(listing, "".join(f"{line}\n" for line in lines_by_name.values()))


def _download_dependencies(wheels: Path, machine: str, python: str) -> list[str]:
    """Returns the releases that it took, as pins.

    They are the ground's own where it can, so that both ends compute alike. But each release has
    wheels for only a few Pythons: numpy 2.5, which a ground on 3.12 gets, has none for 3.11. So
    pip chooses a set that fits together, no newer than the ground's unless there is none.
    """
    ours = {name: version(name).partition("+")[0] for name in _DEPENDENCIES}
    declared = [each for each in requires("dronav") or [] if re.split(r"[^\w-]", each)[0] in ours]
    try:
        _download(wheels, machine, python, [*declared, *(f"{n}<={v}" for n, v in ours.items())])
    except RunError:
        _download(wheels, machine, python, declared)
    taken = dict(path.name.split("-")[:2] for path in sorted(wheels.glob("*.whl")))
    for name, release in taken.items():
        if ours.get(name, release) != release:
            warnings.warn(
                f"the bundle for Python {python} has {name} {release}, and this machine has "
                f"{ours[name]}, so the last bits of their results may differ",
                stacklevel=1,
            )
    return [f"{name}=={release}" for name, release in taken.items()]


def _download(folder: Path, machine: str, python: str, requirements: list[str]) -> None:
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in _GLIBC_MINORS)]
    target = [f"--python-version={python}", *(f"--platform={tag}_{machine}" for tag in tags)]
    _run_module(
        "pip", "download", "--only-binary=:all:", *target, f"--dest={folder}", *requirements
    )


def pack_flight(tree: Path, wheels: Path, requirements: list[str]) -> None:
    """A wheel of the `flight` package alone, from the files that are installed here."""
    ours = metadata("dronav")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(flight.__file__).parent, tree / "flight", ignore=ignored)
    contents = {
        "METADATA": [
            "Metadata-Version: 2.1",
            "Name: dronav-flight",
            f"Version: {ours['Version']}",
            "License: MIT",
            f"Requires-Python: {ours['Requires-Python']}",
            *(f"Requires-Dist: {each}" for each in requirements),
        ],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", "dronav-flight = flight.node.main:main"],
    }
    (info := tree / f"dronav_flight-{ours['Version']}.dist-info").mkdir()
    for name, lines in contents.items():
        write_whole(info / name, "\n".join(lines) + "\n")
    _run_module("wheel", "pack", "--dest-dir", str(wheels), str(tree))


def _run_module(*arguments: str) -> None:
    done = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, text=True)
    if done.returncode:
        cause = "\n".join(done.stderr.strip().splitlines()[-3:])
        raise RunError(f"`{arguments[0]} {arguments[1]}` failed:\n{cause}")
