import pytest
import zmq
from astropy.utils import iers
from hypothesis import HealthCheck, settings

from ground_sim.astro.table_fit import build_table
from tests.reference import DAY_NS, EPOCH_NS

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
iers.conf.auto_download = False


@pytest.fixture(scope="session")
def table():
    return build_table(EPOCH_NS, EPOCH_NS + 40 * DAY_NS)


@pytest.fixture
def context():
    made = zmq.Context()
    yield made
    made.destroy(linger=0)
