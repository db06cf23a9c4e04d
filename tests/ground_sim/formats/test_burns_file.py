"""`burns.csv`, as people and spreadsheets write it."""

import pytest

from ground_sim.common.errors import InputError
from ground_sim.formats.burns import Burn, read_burns, write_burns
from tests.reference import DAY_NS, EPOCH_NS

HEADER = "satellite,epoch,dvx_m_s,dvy_m_s,dvz_m_s,sigma_m_s\n"
ROW = "dro_b,2023-01-02T00:00:00,1.125,0,-0.5,0.0005\n"
BURN = Burn("dro_b", EPOCH_NS + DAY_NS, (1.125, 0.0, -0.5), 0.0005)


def burns_of(folder, text):
    (folder / "burns.csv").write_text(text)
    return read_burns(folder / "burns.csv")


@pytest.mark.parametrize("burns", [[], [Burn("dro_a", EPOCH_NS + 1, (0.1 / 3, 0, 1e3), 0), BURN]])
def test_what_is_written_is_read_back_with_its_lines(tmp_path, burns):
    write_burns(tmp_path / "it", burns)
    assert read_burns(tmp_path / "it") == burns
    assert [burn.line for burn in read_burns(tmp_path / "it")] == [2, 3][: len(burns)]


@pytest.mark.parametrize(
    "text",
    [
        "Burns, January\n\n" + HEADER + ",,,,,\n" + ROW + "\n,,,,,\n",
        "sep=;\n" + (HEADER + ROW).replace(",", ";").replace(".", ","),
        (HEADER + ROW).replace(",", "\t").upper(),
        HEADER + '"DRO-B", "2023/1/2 0:00","1,125",0,"-0,5",5E-04\n',
        'Sigma (m/s),"Epoch",note,dvz_m_s,dvy_m_s,dvx_m_s,satellite\n'
        '0.0005,2023-002,"two\nlines",-0.5,0,1.125,Dro B\n',
    ],
)
def test_a_spreadsheets_habits_give_the_clean_result(tmp_path, text):
    assert burns_of(tmp_path, text) == [BURN]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2023-01-02T", "01/02/2023 ", "line 2: epoch: .* is ambiguous"),
        ("1.125", '"1,125"', "line 2: dvx_m_s: '1,125' is ambiguous"),
        ("1.125", "1,125", "line 2: the row has more cells than the header's 6"),
        ("1.125", "1001", "line 2: .* from -1000 to 1000"),
        ("1.125", "nan", "line 2: dvx_m_s: 'nan' is not a finite number"),
        ("0.0005", "-1", "line 2: sigma_m_s must be from 0"),
        (",0.0005", "", "line 2: there is no value for sigma_m_s"),
        ("dro_b", "leo", "line 2: satellite: 'leo' is not one of dro_a, dro_b"),
        ("dro_b", '"dro_b', "line 2: the quotes"),
        ("dvy_m_s", "dvy_km_s", "line 1: the header has no dvy_m_s"),
        (ROW, ROW * 2, "line 3: this repeats line 2"),
        (HEADER, "", "found no header"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"burns.csv.*{cause}"):
        burns_of(tmp_path, (HEADER + ROW).replace(old, new))
