"""Unpacks a compressed file, which is known by its first bytes and not by its name."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import PurePosixPath
from typing import IO

_BLOCK_BYTES = 2**20
_MAX_LAYERS = 3  # A compressed tar has two.
_MAX_MEMBERS = 1000
# RuntimeError is zipfile's word for a password or an unknown method.
_FAULTS = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)
_Stream = IO[bytes] | io.BufferedIOBase


def _only_file(names: Iterable[str]) -> str:
    """Archivers add hidden files of their own, which do not count."""
    shown = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if "[Content_Types].xml" in shown or "content.xml" in shown:
        raise ValueError("this is a workbook or a document; save it as CSV or plain text")
    if len(shown) != 1:
        raise ValueError(f"the archive holds {len(shown)} files; unpack it, and name one")
    return shown[0]


def _zip_member(file: IO[bytes]) -> _Stream:
    archive = zipfile.ZipFile(file)
    name = _only_file(each.filename for each in archive.infolist() if not each.is_dir())
    # With the other methods, zipfile puts no bound on what one read unpacks.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("this zip archive is not compressed by deflate; unpack it first")
    return archive.open(name)


def _tar_member(file: IO[bytes]) -> _Stream:
    archive = tarfile.TarFile(fileobj=file)
    name = _only_file(each.name for each in islice(archive, _MAX_MEMBERS) if each.isfile())
    return archive.extractfile(name) or io.BytesIO()


_KINDS: dict[str, tuple[bytes, Callable[[IO[bytes]], _Stream] | None]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9]", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00|\x5d\x00\x00.\x00", lzma.LZMAFile),
    "zip": (rb"PK\x03\x04|PK\x05\x06", _zip_member),
    "tar": (rb".{257}ustar(\x0000|  \x00)", _tar_member),
    "zstd": (rb"\x28\xb5\x2f\xfd", None),
    "lz4": (rb"\x04\x22\x4d\x18", None),
    "compress (.Z)": (rb"\x1f\x9d", None),
    "7-Zip": (rb"7z\xbc\xaf", None),
    "RAR": (rb"Rar!\x1a", None),
}


def unpacked(data: bytes, limit_bytes: int) -> bytes:
    """The data inside, or the same if it is not compressed. Raises ValueError."""
    for _ in range(_MAX_LAYERS + 1):
        kinds = [name for name, (mark, _) in _KINDS.items() if re.match(mark, data, re.DOTALL)]
        if not kinds:
            return data
        try:
            data = _unpack(data, kinds[0], limit_bytes)
        except (EOFError, *_FAULTS) as error:
            cause = f"cannot unpack this {kinds[0]} file ({error}); is it damaged or cut short?"
            raise ValueError(cause) from None
    raise ValueError(f"the file is compressed more than {_MAX_LAYERS} times over")


def _unpack(data: bytes, kind: str, limit_bytes: int) -> bytes:
    if (opener := _KINDS[kind][1]) is None:
        raise ValueError(
            f"the file is compressed with {kind}; unpack it, or use gzip, bzip2, xz or zip"
        )
    size = 0
    with opener(io.BytesIO(data)) as stream:  # Measured first, so that too much costs no memory.
        while block := stream.read(_BLOCK_BYTES):
            if (size := size + len(block)) > limit_bytes:
                raise ValueError(
                    f"the file unpacks to more than the limit of {limit_bytes / 2**20:g} MiB"
                )
    with opener(io.BytesIO(data)) as stream:
        return stream.read(size)
