"""Files that are compressed, cut short or in a legacy code page, and what people type."""

import bz2
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile

import numpy as np
import pytest

from ground_sim.astro.icgem import read_icgem
from ground_sim.astro.timescales import parse_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import read_bytes
from ground_sim.formats.burns import read_burns
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, read_tdm, write_tdm
from ground_sim.sim.scenario.loading import load_scenario, parse_assignments
from tests.programs import dronav
from tests.reference import DAY_NS, EPOCH_NS, epochs_ns, orekit_csv

HEAD = "earth_gravity_constant 3.986e14\nradius 6378137\nmax_degree 2\n"
GRAVITY = (
    f"{HEAD}end_of_head\ngfc 2 0 -4.841694e-04 0.000000e+00\ngfc 2 1 -3.183715e-10 1.434317e-09\n"
    "gfc 2 2 2.439374e-06 -1.400287e-06\n"
)
BURNS = (
    "satellite,epoch,dvx_m_s,dvy_m_s,dvz_m_s,sigma_m_s\n"
    "dro_b,2023-01-02T00:00:00,0,0,0,0.0005\ndro_b,2023-01-03T00:00:00,0,0,0,0.0005\n"
)
READERS = {
    "oem": lambda path: read_oem(path).arcs[0].states.tolist(),
    "tdm": lambda path: read_tdm(path).links["LEO", "DRO-A"].ranges_m.tolist(),
    "gfc": lambda path: read_icgem(path, 2).sine.tolist(),
    "csv": read_burns,
    "toml": lambda path: load_scenario(str(path)).days,
}


@pytest.fixture
def samples(tmp_path):
    rows = orekit_csv("dro_arc.csv")[:3]
    write_oem(tmp_path / "it.oem", "DRO-A", [(epochs_ns(rows[:, 0]), rows[:, 1:7], None)])
    ranges = RangeSeries(epochs_ns([0, 60]), np.array([3.2e8, 3.3e8]))
    write_tdm(tmp_path / "it.tdm", {("LEO", "DRO-A"): ranges})
    for kind, text in (("gfc", GRAVITY), ("csv", BURNS), ("toml", "days = 3\n")):
        (tmp_path / f"it.{kind}").write_text(text)
    return {kind: tmp_path / f"it.{kind}" for kind in READERS}


def zipped(data, names=("folder/it", "__MACOSX/._it")):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return packed.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("it")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped, tarred])
def test_a_compressed_file_reads_the_same_within_its_limit_and_only_if_whole(samples, pack):
    for kind, path in samples.items():
        clean, packed = READERS[kind](path), pack(path.read_bytes())
        path.write_bytes(packed)
        assert READERS[kind](path) == clean
        path.write_bytes(packed[:-9])
        with pytest.raises(InputError, match=f"it.{kind}: cannot unpack .* cut short"):
            READERS[kind](path)
    path.write_bytes(pack(bytes(2**20 + 1)))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read_bytes(path, 2**20)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped(b"", ["a", "b"]), "holds 2 files"),
        (zipped(b"", ["[Content_Types].xml", "xl/workbook.xml"]), "save it as CSV"),
        (b"\x28\xb5\x2f\xfd...", "compressed with zstd"),
    ],
    ids=["two files", "workbook", "zstd"],
)
def test_a_container_that_is_not_read_is_named(tmp_path, data, cause):
    (tmp_path / "it").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_burns(tmp_path / "it")


def complaints(kind, path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            told = read_oem(path).warnings if kind == "oem" else []
            READERS[kind](path)
        except InputError as error:
            return str(error)
    return " ".join([*told, *(str(each.message) for each in caught)])


@pytest.mark.parametrize("kind", ["oem", "tdm", "gfc", "csv"])
def test_a_file_cut_anywhere_is_noticed_and_one_with_no_last_line_feed_is_clean(samples, kind):
    path = samples[kind]
    text, clean = path.read_text(), READERS[kind](path)
    path.write_text(text[:-1])
    assert (READERS[kind](path), complaints(kind, path)) == (clean, "")
    # What is left of a table of burns is sound if it ends with a whole row.
    first = text.rindex("dro_b") + 1 if kind == "csv" else text.index("\n") + 1
    for length in range(first, len(text) - 1):
        path.write_text(text[:length])
        assert "cut short" in complaints(kind, path), text[:length]


@pytest.mark.parametrize(
    "state",
    ["7000 0 0 0 7.546 0", "7e3 1.25 0.0 0.1234567891 7.5460532901 0.0", "7e3 0 1 0.25 7.55 0.5"],
)
def test_a_state_typed_with_short_numbers_is_not_taken_for_a_cut(samples, state):
    head = samples["oem"].read_text().split("START_TIME")[0]
    samples["oem"].write_text(f"{head}META_STOP\n2023-01-01T00:00:00 {state}")
    assert read_oem(samples["oem"]).warnings == []


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("主星", "gbk"),
        ("卫星_a", "gbk"),
        ("衛星甲", "big5"),
        ("主衛星＿Ａ", "cp932"),  # noqa: RUF001
        ("주위성", "cp949"),
        ("Спутник", "cp1251"),
        ("Družice", "cp1250"),
        ("Étoile", "cp1252"),
    ],
)
@pytest.mark.parametrize("legacy", ["oem", "tdm", "oem and tdm"])
def test_a_name_matches_itself_across_code_pages(samples, name, page, legacy):
    for kind in ("oem", "tdm"):
        text = samples[kind].read_text().replace("DRO-A", name)
        samples[kind].write_bytes(text.encode(page if kind in legacy else "utf-8"))
    tracking = read_tdm(samples["tdm"])
    assert list(tracking.links) == [("LEO", tracking.participant(read_oem(samples["oem"]).name))]
    assert tracking.participant("副星") is None


def test_a_scenario_in_a_legacy_code_page_finds_its_file_and_warns_of_its_name(tmp_path):
    (tmp_path / "主星.oem").touch()
    (tmp_path / "it.toml").write_bytes('name = "近"\n[dro_a]\noem = "主星.oem"'.encode("gbk"))
    with pytest.warns(UserWarning, match="encoding is taken as Windows-1252"):
        assert load_scenario(str(tmp_path / "it.toml")).dro_a.oem == str(tmp_path / "主星.oem")


@pytest.mark.parametrize(
    "text",
    [
        "2023-01-01T08:00:00+08:00",
        "2022-12-31T18:30-0530",
        "2022-365T23:00:00.0-01",
        "2023/1/1 8:00 UTC+8",
        "31 Dec 2022 19:00:00 -05:00",
        "2023-JAN-01 00:00Z",
        "2023-01-01 00:00:00,0 UTC",
    ],
)
def test_an_epoch_may_have_a_zone(text):
    assert parse_epoch(text) == EPOCH_NS
    assert load_scenario("near", parse_assignments([f"epoch={text}"])).start_ns == EPOCH_NS


def test_a_zone_keeps_the_leap_second_and_goes_only_with_utc():
    assert parse_epoch("2017-01-01T07:59:60+08:00") == parse_epoch("2016-12-31T23:59:60")
    for text, system in (
        ("2016-12-31T23:59:60+08:00", "UTC"),
        ("2023-01-01T00:00:00+25:00", "UTC"),
        ("2023-01-01T00:00:00+08:00", "TAI"),
        ("2023-01-01T00:00:00 CST", "UTC"),
        ("2023-01-01-05", "UTC"),
        ("01-Jan-23", "UTC"),
    ):
        with pytest.raises(ValueError, match="is not an epoch"):
            parse_epoch(text, system)


def test_a_tilde_is_the_home_folder_in_any_path(samples, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    dronav("propagate", "~/it.oem", "--hours", 0.1, "--out=~/end.oem")
    dronav("keys", "~/keys")
    assert [(tmp_path / name).exists() for name in ("end.oem", "keys", "~")] == [True, True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".".join("a" * 30_000) + " = 1", "nested more than 12 deep .at line 1"),
        ("\n[" + " . ".join(['"a"', "'b'"] * 15_000) + "]", "nested .* line 2"),
        ('x = """\\""""\n' + ".".join("a" * 30_000) + " = 1", "nested"),
        ("x = " + "{a=" * 200 + "1" + "}" * 200, "nested"),
        ("x = " + "[" * 30_000, "nested"),
        ("days = 0x" + "f" * 30_000, "over 200 characters"),
        ('["' + "a " * 30_000 + '"]', "over 200 characters"),
        ("".join(f"key{n} = 1\n" for n in range(20_000)), "key0: unknown key"),
        ("epoch = 0001-01-01T00:00:00+08:00", "out of range"),
    ],
    ids=range(9),
)
def test_an_outsized_scenario_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "it.toml").write_text(text)
    with pytest.raises(InputError, match=f"it.toml: .*{cause}"):
        load_scenario(str(tmp_path / "it.toml"))


@pytest.mark.parametrize(
    "text",
    ["a." * 30_000 + "a=1", "days={" + "a." * 30_000 + "a=1}", "link={a=1,A=2}"],
    ids=range(3),
)
def test_an_outsized_assignment_is_refused(text):
    with pytest.raises(InputError, match="the command line"):
        load_scenario("near", parse_assignments([text]))


def test_an_icgem_2_field_is_taken_from_the_span_that_holds_the_epoch(tmp_path):
    rows = (
        "gfct 2 0 -2e-4 0 1e-11 0 20230102.0000 20500101.0000\n"
        "trnd 2 0 1e-11 0 1e-11 0 20230102.0000 20500101.0000\n"
        "gfct 2 0 -1e-4 0 1e-11 0 20041226.0060 20230102.0000\n"
        "acos 2 0 1e-11 0 1e-11 0 20041226.0060 20230102.0000 0.5\n"
        "gfc 2 1 0 0 0 0\ngfc 2 2 0 0 0 0\n"
    )
    path = tmp_path / "it.gfc"
    path.write_text(f"{HEAD}format icgem2.0\nerrors formal\nend_of_head\n{rows}")
    found = [read_icgem(path, 2, at).cosine[2, 0] for at in (0, EPOCH_NS, EPOCH_NS + DAY_NS, None)]
    assert found == [-1e-4, -1e-4, -2e-4, -2e-4]
    path.write_text(path.read_text().replace("0060 20230102", "0060 20240101"))
    with pytest.raises(InputError, match="line 9: degree 2, order 0 is given twice"):
        read_icgem(path, 2)
