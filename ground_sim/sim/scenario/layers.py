"""Declares the errors of a real radio link that the truth may have, and no filter is told of.

Each layer is off by default, and draws from random streams of its own. So switching one on changes
nothing else in a run.
"""

from pydantic import Field

from ground_sim.sim.scenario.value_types import AntennaOffset, CorrelationTime, Section, Share


class Radio(Section):
    noise_variation: float = Field(default=0.0, ge=0, le=2)
    """The sigma of the natural logarithm of a Gauss-Markov factor on each path's noise."""
    noise_variation_time_s: CorrelationTime = 86_400.0
    """The correlation time of that factor, in s."""
    multipath_share: Share = 0.0
    """The share of the noise's variance that is Gauss-Markov instead of white."""
    multipath_time_s: CorrelationTime = 300.0
    """The correlation time of that share, in s."""
    tail_degrees: float | None = Field(default=None, gt=2, le=1e6)
    """The degrees of freedom of a Student's t that gives the white noise heavy tails."""
    leo_thermal_delay_m: float = Field(default=0.0, ge=0, le=1e3)
    """The usual amplitude of the delays that follow the LEO's temperature once an orbit, in m."""
    plasma_peak_per_m3: float = Field(default=0.0, ge=0, le=1e14)
    """The mean density of electrons at the ionosphere's peak, per m3."""
    frequency_hz: float = Field(default=23e9, ge=1e9, le=1e12)
    """The carrier's frequency, which sets the plasma's delay, in Hz."""


class Oscillators(Section):
    flicker_adev: float = Field(default=0.0, ge=0, le=1e-7)
    """The Allan deviation of each DRO clock's flicker frequency noise."""
    ageing_sigma_per_day: float = Field(default=0.0, ge=0, le=1e-8)
    """The sigma of the steady change of each DRO clock's rate, in s/s per day."""
    thermal_sigma: float = Field(default=0.0, ge=0, le=1e-7)
    """The sigma of a DRO clock's rate error from swings of temperature that take 2 to 24 hours,
    in s/s."""
    unset_offset_s: float = Field(default=0.0, ge=0, le=1)
    """The limit of a further, uniform offset of each DRO's clock, which nobody has set, in s."""
    unset_rate: float = Field(default=0.0, ge=0, le=1e-6)
    """The limit of a further, uniform rate error of each DRO's clock, in s/s."""
    leo_wander_sigma_s: float = Field(default=0.0, ge=0, le=1e-3)
    """The sigma of a further Gauss-Markov error of the LEO's clock, in s."""
    leo_wander_time_s: CorrelationTime = 900.0
    """The correlation time of that error, in s."""


class Antennas(Section):
    dro_a_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """DRO-A's, in m along its body axes: z points at the Earth, and x toward the Sun."""
    dro_b_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """DRO-B's, in m along its body axes."""
    leo_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """The LEO's, in m along its radial, transverse and normal axes."""
