"""The smoother in a world that the filter does not share. `make flight` runs this."""

import numpy as np
import pytest

from ground_sim.analysis.scoring import rms
from tests import flight_like
from tests.programs import summary
from tests.reference import needs_shared


@needs_shared
@pytest.mark.long
@pytest.mark.parametrize(("pair", "seeds"), [("near", (1, 3, 5)), ("far", (2, 4, 6))])
def test_it_gains_on_the_filter_and_is_honest_over_days_15_to_25(tmp_path, pair, seeds):
    rows = []
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        case, out = flight_like.navigated(
            folder, flight_like.ORBITS, pair, seed, 60, "quartz", options=["--smooth"]
        )
        filtered, smoothed = (
            flight_like.score(case, out / name, 10, 5) for name in ("solution.csv", "smoothed.csv")
        )
        rows.append(row := (filtered["rms_m"], smoothed["rms_m"], smoothed["sigma_m"]))
        print("\n{} {}: {:.1f} m, smoothed {:.1f} m, sigma {:.1f} m".format(pair, seed, *row))
        assert summary(out)["trusted"]
        assert smoothed["confidently_wrong"] < 0.01
    filtered_m, smoothed_m, sigma_m = map(rms, np.transpose(rows))
    assert smoothed_m < 0.7 * filtered_m
    assert 0.4 < smoothed_m / sigma_m < 2
