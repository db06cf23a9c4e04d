"""`dronav propagate --fit`."""

import numpy as np
import pytest

from ground_sim.astro.propagator import Propagator
from ground_sim.astro.timescales import parse_epoch
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.flight_plan import Surfaces
from ground_sim.od.propagate import propagate
from tests.programs import dronav
from tests.reference import DRO_STATE, LEO_STATE, SHARED, epochs_ns, needs_shared, orekit_csv

HOUR_NS = 3600 * 10**9
GUESS = Surfaces(cr=0.5)


def fitted(folder, seconds, states):
    write_oem(folder / "in.oem", "X", [(epochs_ns(seconds), states, None)])
    span_ns = int(seconds[-1]) * 10**9
    files = folder / "in.oem", folder / "out.oem"
    return propagate(*files, span_ns, HOUR_NS, GUESS, is_fitted=True).fit


def orekit_dro(hours):
    rows = orekit_csv("dro_arc.csv")[: hours + 1]
    return rows[:, 0], rows[:, 1:7]


def test_orekits_state_and_surface_are_found_from_a_wrong_velocity(tmp_path):
    seconds, truth = orekit_dro(48)
    fit = fitted(tmp_path, seconds, truth + np.array([0, 0, 0, 1e-5, 0, 0]))
    assert fit.surfaces_m2_kg[0] == pytest.approx(0.026, abs=1e-5)
    assert fit.change[3:] == pytest.approx([-1e-5, 0, 0], abs=1e-7)
    assert (fit.states, fit.warnings, fit.doubts, fit.sigmas_m2_kg[1]) == (49, [], [], None)
    assert fit.rms_m <= fit.largest_m < 0.01
    assert np.abs(read_oem(tmp_path / "out.oem").arcs[0].states - truth).max() < 0.01


def test_the_sigma_matches_the_scatter_that_noise_gives(tmp_path):
    seconds, truth = orekit_dro(12)
    noises = np.random.default_rng(1).normal(size=(12, *truth.shape)) * [1, 1, 1, 0, 0, 0]
    fits = [fitted(tmp_path, seconds, truth + 0.1 * noise) for noise in noises]
    scores = [(fit.surfaces_m2_kg[0] - 0.026) / fit.sigmas_m2_kg[0] for fit in fits]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_drag_is_fitted_too_in_low_orbit(tmp_path, table):
    seconds = np.arange(0, 6001, 120)
    states = Propagator(table).orbit("", LEO_STATE, epochs_ns(seconds), np.array([0.03, 0.02]))
    assert fitted(tmp_path, seconds, states).surfaces_m2_kg == pytest.approx([0.03, 0.02], rel=0.01)


def test_a_short_span_holds_the_surface_and_three_states_are_refused(tmp_path, table):
    seconds = np.arange(0, 241, 60)
    states = Propagator(table).orbit("", DRO_STATE, epochs_ns(seconds), np.array([0.026, 0]))
    fit = fitted(tmp_path, seconds, states)
    assert (fit.surfaces_m2_kg[0], fit.sigmas_m2_kg[0], fit.doubts) == (0.01, None, [])
    assert "cannot determine Cr x A/m" in fit.warnings[0]
    with pytest.raises(InputError, match="too few states to fit: 3"):
        fitted(tmp_path, seconds[:3], states[:3])


def test_states_that_no_coast_explains_are_doubted(tmp_path):
    seconds, states = orekit_dro(48)
    states[:, 0] += 5e4 * np.sin(seconds / 1e4)
    states[:, 3] += 5 * np.cos(seconds / 1e4)
    assert "not one coast" in " ".join(fitted(tmp_path, seconds, states).doubts)


def test_a_jump_fails_the_command_and_marks_its_file(tmp_path):
    seconds, states = orekit_dro(24)
    states[6:, 0] += 100
    write_oem(tmp_path / "in.oem", "X", [(epochs_ns(seconds), states, None)])
    options = "--hours", 24, "--fit", "--out", tmp_path / "out.oem"
    printed = dronav("propagate", tmp_path / "in.oem", *options, status=1)
    assert "longest coast is --start 2023-01-01T06:00:00.000 --hours 18.0" in printed
    assert "COMMENT The fit failed" in (tmp_path / "out.oem").read_text()


@needs_shared
def test_artemis_ones_longest_coast(tmp_path):
    source = SHARED / "public/flown/artemis1_orion_asflown_to_20221201.oem"
    start_ns = parse_epoch("2022-11-29T15:41:04")
    arguments = source, tmp_path / "it", 89_200 * 10**9, HOUR_NS, GUESS, start_ns
    fit = propagate(*arguments, is_fitted=True).fit
    assert fit.surfaces_m2_kg[0] == pytest.approx(0.0045, rel=0.05)
    assert (fit.states, fit.doubts) == (373, [])
    assert fit.rms_m < 0.2
