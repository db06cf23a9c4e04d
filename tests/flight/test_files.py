import errno
import os

import pytest

from flight.files import discard_unfinished, whole_file, whole_text_file, write_whole


def _fill_the_disk(path):
    with whole_text_file(path) as file:
        file.write("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_write_that_fails_leaves_the_old_file_and_names_it(tmp_path):
    write_whole(path := tmp_path / "orbit.oem", "old")
    with pytest.raises(OSError, match=r"orbit\.oem") as caught:
        _fill_the_disk(path)
    assert caught.value.errno == errno.ENOSPC
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    with whole_file(path := tmp_path / "table") as file:
        file.write(b"first")
        assert not path.exists()
    assert path.read_bytes() == b"first"


def test_a_file_that_may_not_be_replaced_is_kept(tmp_path):
    write_whole(path := tmp_path / "table", b"old")
    with pytest.raises(FileExistsError, match="table"):
        write_whole(path, b"new", may_replace=False)
    assert path.read_bytes() == b"old"


def test_links_and_permissions_survive(tmp_path):
    write_whole(real := tmp_path / "real", "old")
    real.chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_whole(link, "甲星 " + os.fsdecode(b"\xbd"))
    assert link.is_symlink()
    assert real.read_text(encoding="utf-8") == "甲星 \\udcbd"
    assert real.stat().st_mode & 0o777 == 0o600


def test_what_a_killed_writer_left_can_be_discarded(tmp_path):
    (tmp_path / ".0123.partial").touch()
    (kept := tmp_path / "checkpoint").touch()
    discard_unfinished(tmp_path, "checkpoint")
    assert len(list(tmp_path.iterdir())) == 2
    discard_unfinished(tmp_path)
    assert list(tmp_path.iterdir()) == [kept]
