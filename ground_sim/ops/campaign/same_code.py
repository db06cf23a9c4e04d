"""Makes sure that a worker flies with the code of the campaign that gave it the job."""

import hashlib
import socket
from pathlib import Path

import flight
import ground_sim
from ground_sim.analysis.pooling import RunRecord
from ground_sim.common.errors import RunError
from ground_sim.ops.campaign.plan import Job, Run
from ground_sim.ops.campaign.worker import fly_job

CODE_KEY = "code_sha256"  # In each run's result.


class OtherCodeError(RunError):
    """A worker's dronav is not the campaign's."""


def source_digest(*packages: Path) -> str:
    """The same for a checkout and for an installed wheel, wherever they lie."""
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(package.rglob("*.py")):
            name = path.relative_to(package.parent).with_suffix("")
            if all(part.isidentifier() for part in name.parts):  # This skips editors' backups.
                digest.update(name.as_posix().encode())
                digest.update(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()


# Taken as the code is loaded: a worker that outlives an upgrade still runs what it had.
CODE_SHA256 = source_digest(Path(flight.__file__).parent, Path(ground_sim.__file__).parent)


def loaded_code() -> str:
    return CODE_SHA256


def fly_with(code_sha256: str, job: Job) -> dict[Run, RunRecord]:
    if code_sha256 != CODE_SHA256:
        raise OtherCodeError(
            f"a worker on {socket.gethostname()} has a different dronav from this campaign's"
        )
    return {run: result | {CODE_KEY: CODE_SHA256} for run, result in fly_job(job).items()}
