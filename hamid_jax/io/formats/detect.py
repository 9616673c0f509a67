"""Loading a file, and telling its format. The content decides, since files get renamed."""

import gzip
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.formats.archives import npy_table, open_npz, workbook_table
from hamid_jax.io.formats.damage import reporting_damage
from hamid_jax.io.formats.hdf5 import is_hdf5, open_hdf5
from hamid_jax.io.formats.json_file import is_json, open_json
from hamid_jax.io.formats.matlab import is_mat, open_mat
from hamid_jax.io.formats.memory import simplified
from hamid_jax.io.formats.netcdf import open_netcdf3
from hamid_jax.io.formats.parquet import parquet_table
from hamid_jax.io.request import Wanted
from hamid_jax.io.store import Store
from hamid_jax.io.table import Table, too_large
from hamid_jax.io.text.grid import text_table

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_AS_CSV = "and save the columns as CSV"
# How each format that is known but not read begins, what it is, and the way to convert it.
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb"PK.{28}mimetypeapplication/vnd.oasis": "an OpenDocument file; save it as .xlsx or CSV",
    _GZIP: "compressed with gzip twice; unpack it once with `gunzip`",
    rb"\xfd7zXZ": "compressed with xz; unpack it with `unxz`",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it with `unzstd`",
    rb"BZh[1-9]1AY": "compressed with bzip2; unpack it with `bunzip2`",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it with `7z x`",
    rb".{257}ustar": "a tar archive; unpack it with `tar xf`",
    rb"CDF\x05": "netCDF in its CDF-5 form; convert it with `nccopy -k netCDF-4`",
    rb"SQLite format 3": "an SQLite database; export the run as netCDF, in QCoDeS by `export`",
    rb"(\xef\xbb\xbf)?\s*##TITLE ?=.*##JCAMP.?DX": (
        f"JCAMP-DX; read it with nmrglue's `jcampdx.read`, {_AS_CSV}"
    ),
    rb"TDSm": f"LabVIEW's TDMS; read it with the package npTDMS, {_AS_CSV}",
    rb"ARROW1|FEA1": f"Feather; read it with `pandas.read_feather`, {_AS_CSV}",
    rb"SIMPLE  =": f"FITS; read it with `astropy.io.fits`, {_AS_CSV}",
    rb"root\0": f"a ROOT file; read it with the package uproot, {_AS_CSV}",
    rb"RD[XA][23]\n|X\n\0\0\0": "R's own data format; save it there with `write.csv`",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a document or a picture; save the numbers themselves as CSV",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
    rb"\x80[\x02-\x05]": f"a pickle, which is never loaded; load it yourself, {_AS_CSV}",
}
_HEAD_BYTES = 4096  # in which a format shows


class Format(NamedTuple):
    name: str
    open: Callable[[bytes, Wanted], Table | Store]
    guarded: bool = True  # whether its parser needs `guard.py`


class File(NamedTuple):
    content: bytes
    format: Format

    def open(self, wanted: Wanted) -> Table | Store:
        with reporting_damage(self.format.name):
            found = self.format.open(self.content, wanted)
            return simplified(found, wanted) if isinstance(found, Store) else found


def load_file(path: Path, most: int | None = None) -> File:
    """`most` is the limit on its bytes, if not that of a trace file."""
    most = most or limits.TRACE_FILE_BYTES
    content = _content(path, most)
    if content.startswith(_GZIP):
        content = _gunzipped(content, most)
    if not content:
        raise InputError("the file is empty; save the trace again")
    for start, what in _FOREIGN.items():
        if re.match(start, content[:_HEAD_BYTES], re.DOTALL):
            raise InputError(f"this is {what}")
    return File(content, _format_of(content, path))


def _format_of(content: bytes, path: Path) -> Format:
    if content.startswith(b"\x93NUMPY"):
        return Format(".npy", npy_table, guarded=False)
    if content.startswith(_ZIP):
        if b"xl/workbook.xml" in content:
            return Format(".xlsx", workbook_table)
        return Format(".npz", open_npz, guarded=False)
    if content.startswith(b"PAR1\x15"):
        return Format("Parquet", parquet_table)
    if content.startswith((b"CDF\x01", b"CDF\x02")):
        return Format("netCDF-3", open_netcdf3)
    if is_hdf5(content):
        return Format("HDF5", open_hdf5)
    if is_mat(content, path):
        return Format(".mat", open_mat)
    if is_json(content):
        return Format("JSON", open_json)
    return Format("text", text_table, guarded=False)


def _content(path: Path, most: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder; name the trace file in it")
        size = path.stat().st_size
        oversized = size > most
        with path.open("rb") as stream:
            # A pipe has no size, so the read is bounded too.
            content = b"" if oversized else stream.read(size + 1 if size else most + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file; check the path") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path and its permissions") from None
    if oversized or len(content) > most:
        raise too_large("bytes in a trace file", most)
    return content


def _gunzipped(content: bytes, most: int) -> bytes:
    """The file inside, which has the limit of any file. The size that gzip states may be false."""
    with reporting_damage("gzip"), gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        # Seeking unpacks in small pieces and keeps none of them.
        if stream.seek(most + 1) > most:
            raise too_large("bytes in a trace file when unpacked", most)
        stream.seek(0)
        return stream.read()
