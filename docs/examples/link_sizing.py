"""How seldom, and how noisily, may the link range, and still meet 10 m in 99 % of cycles?

python link_sizing.py [DAYS [RUNS]]
"""

import sys

from ground_sim.api import campaign

days = float(sys.argv[1]) if len(sys.argv) > 1 else 10.0
runs = int(sys.argv[2]) if len(sys.argv) > 2 else 10
NOISES_M, INTERVALS_S = [0.1, 0.5, 2.5], [60, 120, 240]

study = campaign(
    "near",
    days=days,
    warmup_days=days / 4,
    runs=runs,
    sweep={"link.range_sigma_m": NOISES_M, "link.interval_s": INTERVALS_S},
    require={"position_error_m.p99": 10},
)

# With one requirement, the summary has one entry for each point, in the order of the points.
passing = {}
for point, entry in zip(study.summary["points"], study.summary["requirements"], strict=True):
    if entry["met"]:
        passing[point["swept"]["link.range_sigma_m"], point["swept"]["link.interval_s"]] = entry

for noise_m in NOISES_M:
    intervals_s = [each for each in INTERVALS_S if (noise_m, each) in passing]
    if not intervals_s:
        print(f"With noise of {noise_m} m, no rate that was tried is enough.")
        continue
    entry = passing[noise_m, max(intervals_s)]
    print(
        f"With noise of {noise_m} m, a range every {max(intervals_s)} s is enough: 99 % of cycles "
        f"are within {entry['value']:.1f} m, and {entry['runs_met']} of {runs} runs meet it alone."
    )
