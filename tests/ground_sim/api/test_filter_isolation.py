"""What a user's filter changes in the process does not reach the filters after it."""

import warnings

import numpy as np

from ground_sim.ops.recordings.user_code import running


def test_a_filters_error_handling_ends_with_its_flight():
    before = np.geterr(), list(warnings.filters)
    with running(object):
        np.seterr(all="raise")
        warnings.simplefilter("ignore")
    assert (np.geterr(), warnings.filters) == before
