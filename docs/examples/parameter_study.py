"""How does the error grow with the noise of the ranges?

python parameter_study.py [DAYS]
"""

import sys

import numpy as np

from ground_sim.api import campaign, simulate

days = float(sys.argv[1]) if len(sys.argv) > 1 else 10.0
flight = {"days": days, "warmup_days": days / 4}

study = campaign("near", runs=3, sweep={"link.range_sigma_m": np.geomspace(0.1, 2.5, 3)}, **flight)
points = study.points
print("range noise (m)   position RMS (m)   NEES")
for row in zip(
    points["link.range_sigma_m"], points["position_rms_m"], points["nees_mean"], strict=True
):
    print("{:15.2f} {:18.2f} {:6.1f}".format(*row))

# Any run repeats alone, and then has every cycle.
runs = study.runs
worst = np.argmax(runs["position_rms_m"])
noise_m = points["link.range_sigma_m"][points["label"] == runs["point"][worst]][0]
result = simulate(
    "near", seed=runs["seed"][worst], settings={"link.range_sigma_m": noise_m}, **flight
)
assert result.summary["solution_sha256"] == runs["solution_sha256"][worst]

solution = result.solution
error_m = np.linalg.norm([solution[f"error_{axis}_m"] for axis in "xyz"], axis=0)
print(f"The worst run, of seed {runs['seed'][worst]}, ends {error_m[-1]:.2f} m out.")
