"""`make arm`: the aarch64 bundle under QEMU, in the loop with this machine's ground side.

It shows that the wheels install and that ARM computes the same orbit. It says nothing of timing.
"""

import sys
from pathlib import Path

import numpy as np

from ground_sim.analysis.results.output import SUMMARY, read_json
from ground_sim.cli import terminal
from ground_sim.formats.ccsds.oem import read_oem
from hil.bundle import build_bundle
from tests.trials.host import DRONAV, await_ready, background, check, fresh, require, run

_QEMU = "qemu-aarch64-static"
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
# Two processors round differently, and in a direction that the ranges barely show, that grows to a
# millimetre while the sigma is hundreds of metres. What matters is the difference beside the sigma.
_LIMIT_SIGMAS = 1e-4


def _debian_tree(tree: Path) -> None:
    if not (tree / "usr/bin/python3.11").exists():
        options = "--variant=extract", "--arch=arm64", "--include=python3,libstdc++6,zlib1g"
        run("mmdebstrap", "--quiet", *options, "bookworm", fresh(tree))


def _positions_and_sigmas_m(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    orbit = read_oem(folder / "dro_b.oem")
    variances_m2 = [np.trace(each[:3, :3]) for each in orbit.covariances.values()]
    return orbit.arcs[0].states[:, :3], np.sqrt(variances_m2)


def main(work: Path) -> None:
    require(
        {_QEMU: "qemu-user-static", "mmdebstrap": "mmdebstrap", _KEYRING: "debian-archive-keyring"}
    )
    work.mkdir(parents=True, exist_ok=True)
    tree, bundle, site = work / "debian", fresh(work / "bundle"), fresh(work / "site")
    _debian_tree(tree)
    build_bundle(bundle, "aarch64", "3.11")

    emulate = [_QEMU, "-cpu", "cortex-a72", "-L", str(tree), "-E", f"PYTHONPATH={site}"]
    emulate += ["-E", f"NUMBA_CACHE_DIR={work / 'cache'}"]
    python = [*emulate, str(tree / "usr/bin/python3.11"), "-P"]
    pip = [*python, str(next(bundle.glob("pip-*.whl")) / "pip"), "--isolated", "--quiet", "install"]
    offline = "--no-index", "--no-compile", "--root-user-action=ignore"
    run(*pip, *offline, "--target", site, *(bundle / "wheels").glob("*.whl"))
    print("Compiling under emulation, which is slow the first time.", flush=True)
    flight = [*python, "-m", "flight.node.main"]
    run(*flight, "--self-test")

    place = "--bind", "tcp://127.0.0.1:0", "--state", fresh(work / "state")
    with background([*flight, *place, "--exit-with-stdin"]) as node:
        address = await_ready(node, 600.0)
        for name in ("differential", "joint"):
            day = [*DRONAV, "run", "near", "--days", "1", "--warmup-days", "1", "--filter", name]
            on_arm, here = fresh(work / f"{name}-arm"), fresh(work / f"{name}-here")
            run(*day, "--target", address, "--out", on_arm, quiet=True)
            run(*day, "--transport", "direct", "--out", here, quiet=True)
            positions_m, sigmas_m = _positions_and_sigmas_m(here)
            apart_m = np.linalg.norm(_positions_and_sigmas_m(on_arm)[0] - positions_m, axis=1)
            sigmas, cycles = (apart_m / sigmas_m).max(), read_json(on_arm / SUMMARY)["cycles"]
            check(
                sigmas < _LIMIT_SIGMAS,
                f"{name}: at most {apart_m.max() * 1e3:.4f} mm and {sigmas:.1e} sigma apart in "
                f"{cycles} cycles",
            )


if __name__ == "__main__":
    with terminal.plain_failures():
        main(Path(sys.argv[1]).absolute())
