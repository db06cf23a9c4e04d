"""The command line and the Python interface share one declaration of each argument."""

import inspect

import pytest

from ground_sim import api
from ground_sim.analysis.guidance.frames import FRAMES
from ground_sim.common import arguments
from ground_sim.design.three_body import ORBITS
from ground_sim.sim.peers.outsider import TITLES
from tests.programs import dronav


def test_the_choices_are_those_that_are_implemented():
    assert arguments.FRAME.choices == tuple(FRAMES)
    assert arguments.ORBIT.choices == tuple(ORBITS)
    assert arguments.EXTERNAL.choices == tuple(TITLES)


def test_a_flag_and_its_parameter_have_the_same_description_and_limits():
    for text in (dronav("campaign", "--help"), inspect.getdoc(api.campaign)):
        assert "each point of the sweep. Give a whole number from 1 to 100000." in " ".join(
            text.split()
        )


@pytest.mark.parametrize("runs", [0, 100_001, 2.5, float("nan"), True])
def test_both_refuse_the_same_numbers(runs):
    limits = "a whole number from 1 to 100000"
    assert limits in dronav("campaign", "near", "--runs", runs, status=2)
    with pytest.raises(api.InputError, match=limits):
        api.campaign(runs=runs)
