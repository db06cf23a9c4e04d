"""A filter of your own: a textbook EKF on the difference of the two ranges.

Fly it beside ours from Python, with `python own_filter.py [DAYS]`, or from the command line:

    dronav run near --own-filter own_filter.py:TextbookEkf
"""

import sys

import numpy as np

from ground_sim.api import Cycle, Setup, simulate

SPEED_OF_LIGHT_M_S = 299_792_458.0
ACCELERATION_SIGMA_M_S2 = 1e-10
GATE_SIGMAS = 5.0


class TextbookEkf:
    """The state is DRO-B's less DRO-A's. It leaves out burns, and data that come late."""

    def __init__(self, setup: Setup):
        told = setup.configuration
        self.propagate = setup.propagate
        self.epoch_ns = told["first_epoch_ns"]
        self.relative = np.array(told["guess"])
        sigmas = np.repeat([told["position_sigma_m"], told["velocity_sigma_m_s"]], 3)
        self.covariance = np.diag(sigmas**2)
        self.noise_m2 = 2 * told["range_sigma_m"] ** 2
        self.chief = None

    def step(self, cycle: Cycle):
        nav = next((each for each in cycle.chief_states if each.epoch_ns == cycle.epoch_ns), None)
        if self.chief is None:
            if nav is None:
                return None
            # The guess is for the first cycle, so take DRO-A back to there.
            self.chief, _ = self.propagate("dro_a", nav.state[:6], nav.epoch_ns, self.epoch_ns)
        self.predict(cycle.epoch_ns)
        if nav is not None:
            self.chief = nav.state[:6]
            now = {
                each.path: each.range_m for each in cycle.ranges if each.epoch_ns == nav.epoch_ns
            }
            if "range_a" in now and "range_b" in now:
                self.update(now["range_b"] - now["range_a"], leo=nav.state[9:15])
        return self.relative, self.covariance

    def predict(self, epoch_ns):
        span = self.epoch_ns, epoch_ns
        deputy, transition = self.propagate("dro_b", self.chief + self.relative, *span)
        self.chief, _ = self.propagate("dro_a", self.chief, *span)
        self.relative = deputy - self.chief
        step_s = (epoch_ns - self.epoch_ns) / 1e9
        push = ACCELERATION_SIGMA_M_S2 * np.vstack([step_s**2 / 2 * np.eye(3), step_s * np.eye(3)])
        self.covariance = transition @ self.covariance @ transition.T + push @ push.T
        self.epoch_ns = epoch_ns

    def update(self, difference_m, leo):
        to_chief = signal_path_m(leo, self.chief[:3])
        to_deputy = signal_path_m(leo, self.chief[:3] + self.relative[:3])
        innovation_m = difference_m - (np.linalg.norm(to_deputy) - np.linalg.norm(to_chief))
        partials = np.concatenate([to_deputy / np.linalg.norm(to_deputy), np.zeros(3)])
        variance_m2 = partials @ self.covariance @ partials + self.noise_m2
        if innovation_m**2 < GATE_SIGMAS**2 * variance_m2:
            gain = self.covariance @ partials / variance_m2
            kept = np.eye(6) - np.outer(gain, partials)
            self.relative = self.relative + gain * innovation_m
            self.covariance = kept @ self.covariance @ kept.T + np.outer(gain, gain) * self.noise_m2


def signal_path_m(leo, receiver_m):
    """From where the LEO was when the signal left it."""
    light_s = np.linalg.norm(receiver_m - leo[:3]) / SPEED_OF_LIGHT_M_S
    return receiver_m - (leo[:3] - light_s * leo[3:])


if __name__ == "__main__":
    days = float(sys.argv[1]) if len(sys.argv) > 1 else 10.0
    result = simulate(
        "near", days=days, warmup_days=days / 4, own_filters={"textbook": TextbookEkf}
    )
    for name, scores in {"dronav": result.summary, **result.summary["own_filters"]}.items():
        print(f"{name:10} {scores['position_rms_m']:8.2f} m   NEES {scores['nees_mean']:.1f}")
