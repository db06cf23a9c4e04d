"""The last bit of the Earth's rotation decides a scenario's solution hash."""

import erfa
import numpy as np

from ground_sim.astro import earth_rotation
from ground_sim.astro.timescales import DAY_NS, DAY_S


def test_the_rotation_is_erfas_to_the_last_bit():
    days = np.arange(8400, 8450)
    xp, yp, ut1_minus_tt_s, dx, dy = earth_rotation._orientation()(days.astype(float))
    jd = erfa.DJ00 + days
    x, y, s = erfa.xys06a(jd, 0.0)
    expected = erfa.c2tcio(
        erfa.c2ixys(x + dx, y + dy, s),
        erfa.era00(jd, ut1_minus_tt_s / DAY_S),
        erfa.pom00(xp, yp, erfa.sp00(jd, 0.0)),
    )
    np.testing.assert_array_equal(earth_rotation.gcrf_to_itrf(days * DAY_NS), expected)
