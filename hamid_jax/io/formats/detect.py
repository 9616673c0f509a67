"""Opening a source. A file's content decides its format, since files get renamed."""

import gzip
import io
from contextlib import ExitStack
from pathlib import Path

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.formats.archives import npy_table, open_zip
from hamid_jax.io.formats.damage import reporting_damage
from hamid_jax.io.formats.hdf5 import is_hdf5, open_hdf5
from hamid_jax.io.formats.matlab import open_mat
from hamid_jax.io.formats.memory import open_object, simplified
from hamid_jax.io.formats.parquet import parquet_table
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store
from hamid_jax.io.table import Table, too_large
from hamid_jax.io.text.grid import text_table

_GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    _GZIP: "compressed with gzip twice",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    **{b"BZh%d1AY" % level: "compressed with bzip2" for level in range(1, 10)},
    **{b"CDF" + bytes([version]): "netCDF-3, not netCDF-4" for version in (1, 2, 5)},
    b"SQLite format 3": "an SQLite database, from which QCoDeS exports a run as netCDF",
    b"%PDF-": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def open_source(source: object, wanted: Wanted, files: ExitStack) -> Table | Store:
    """What a path or an object holds. Anything left open is closed with `files`."""
    if not isinstance(source, Path):
        return open_object(source, wanted)
    content = _content(source)
    if content.startswith(_GZIP):
        content = _gunzipped(content)
    if not content:
        raise InputError("the file is empty; save the trace again")
    for magic, what in _FOREIGN.items():
        if content.startswith(magic):
            raise InputError(
                f"this is {what}; save the trace as CSV, HDF5, netCDF-4, Parquet, .npy, .npz, "
                ".mat or .xlsx"
            )
    if content.startswith(b"\x93NUMPY"):
        with reporting_damage(".npy"):
            return npy_table(content, wanted)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with reporting_damage(".npz or .xlsx"):
            return open_zip(content, wanted)
    if content.startswith(b"PAR1\x15"):
        with reporting_damage("Parquet"):
            return parquet_table(content)
    if is_hdf5(content):
        with reporting_damage("HDF5"):
            return simplified(open_hdf5(content, files), wanted)
    version_4 = ".mat" in map(str.lower, source.suffixes) and 0 in content[:4]
    if version_4 or (content[126:128] in (b"IM", b"MI") and 0 in content[124:126]):
        with reporting_damage(".mat"):
            return simplified(open_mat(content), wanted)
    return text_table(content, wanted)


def _content(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder; name the trace file in it")
        size = path.stat().st_size
        oversized = size > limits.TRACE_FILE_BYTES
        with path.open("rb") as stream:
            # A pipe has no size, so the read is bounded too.
            content = b"" if oversized else stream.read(limits.TRACE_FILE_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file; check the path") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path and its permissions") from None
    if oversized or len(content) > limits.TRACE_FILE_BYTES:
        raise too_large("bytes in a trace file", limits.TRACE_FILE_BYTES)
    return content


def _gunzipped(content: bytes) -> bytes:
    """The file inside, which has the limit of any file. The size that gzip states may be false."""
    with reporting_damage("gzip"), gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        # Seeking unpacks in small pieces and keeps none of them.
        if stream.seek(limits.TRACE_FILE_BYTES + 1) > limits.TRACE_FILE_BYTES:
            raise too_large("bytes in a trace file when unpacked", limits.TRACE_FILE_BYTES)
        stream.seek(0)
        return stream.read()
