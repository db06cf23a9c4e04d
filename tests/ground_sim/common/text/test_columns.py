"""Columns are written exactly as Python's `%` writes them."""

import numpy as np
import pytest

from ground_sim.common.text import columns
from ground_sim.common.text.columns import formatted_rows

FIELDS = ["%.1f", "%.8f", "%.9f", "%.12f", "%.3e", "%.15e", "%.1g", "%.6g", "%.14g", "%.15g"]


def plainly(line, *arrays):
    return [line % tuple(row) for row in np.column_stack(arrays).tolist()]


def quickly(line, *arrays):
    return "".join(formatted_rows(line, *arrays)).splitlines(keepends=True)


@pytest.fixture
def no_fallback(monkeypatch):
    """Otherwise `%` might only be compared with itself."""
    lines = columns._lines

    def sure_lines(*arguments):
        try:
            return lines(*arguments)
        except columns._UnusualError:
            pytest.fail("these numbers were left to `%`")

    monkeypatch.setattr(columns, "_lines", sure_lines)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.usefixtures("no_fallback")
def test_numbers_of_every_size(field):
    random = np.random.default_rng(1)
    span = (-20, 5) if field.endswith("f") else (-90, 90)
    values = random.choice([-1, 1], 10_000) * 10 ** random.uniform(*span, 10_000)
    values[:6] = 0.0, -0.0, 1.0, 10_000.0, 10_001.0, -1e-4
    assert quickly(f"{field}\n", values) == plainly(f"{field}\n", values)


@pytest.mark.parametrize("field", FIELDS)
def test_powers_of_ten_ties_and_what_is_not_finite(field):
    tens = np.array([float(f"1e{power}") for power in range(-110, 111, 3)])
    beside = np.column_stack([tens, np.nextafter(tens, 0), np.nextafter(tens, np.inf)])
    odd = [0.25, 0.35, 2.5, 2**-9, 999_999.5, 123_456_789_012_345.5, 5e-324, np.nan, -np.inf]
    for values in [*beside, *np.reshape(odd, (-1, 1))]:
        assert quickly(f"{field}\n", values) == plainly(f"{field}\n", values)


@pytest.mark.parametrize("last", [4.0, np.nan])
def test_texts_and_tables_fill_the_fields_in_order(last):
    names, table = np.array([b"a", b"longer"]), np.array([[1.0, -2.0], [3.0, last]])
    found = "".join(formatted_rows("NAME = %s\n%.1f%.2g,%s", names, table, names))
    assert found == f"NAME = a\n1.0-2,aNAME = longer\n3.0{last:g},longer"


def test_no_rows_give_no_text():
    assert list(formatted_rows("%.1f\n", np.empty(0))) == []
