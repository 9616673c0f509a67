"""The run folder, format version 2. docs/store.md describes it.

Every file is written atomically, and a file that cannot be read counts as not yet written.
"""

import json
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hamid_jax.errors import InputError
from hamid_jax.files import write_atomically
from hamid_jax.study import locks

FORMAT_VERSION = 2
_READABLE_VERSIONS = (1, 2)  # version 2 only adds columns to chunks, and keys to cell.json

_REPORTS = ("summary.csv", "summary.md", "summary.tex", "report.html", "figures")
_CHUNK = re.compile(r"trials-(\d+)-(\d+)\.parquet")


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @staticmethod
    def create(folder: Path) -> "Store":
        """Open a folder for writing, which brings one of an older format up to this one."""
        marker = folder / "run.json"
        if folder.exists() and not folder.is_dir():
            raise InputError(f"out={folder} is a file; name a folder")
        # In this order: a process that shares the folder writes the marker before all else.
        found = [name for name in (*_REPORTS, marker.name) if (folder / name).exists()]
        content = _read_json(marker)
        marked = "format_version" in (content or {})
        if found and not marked and not any(folder.glob("cells/*/cell.json")):
            raise InputError(
                f"{folder} is not a run folder, and its {found[0]} would be overwritten; "
                "choose another out"
            )
        if content is None or content.get("format_version") in _READABLE_VERSIONS[:-1]:
            current = (content or {}) | {"format_version": FORMAT_VERSION}
            write_atomically(marker, json.dumps(current))
        return Store.open(folder)

    @staticmethod
    def open(folder: Path) -> "Store":
        marker = _read_json(folder / "run.json")
        if marker is None:
            raise InputError(f"{folder} has no readable run.json; name the `out` folder of a sweep")
        if (version := marker.get("format_version")) not in _READABLE_VERSIONS:
            raise InputError(
                f"{folder} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade hamid-jax"
            )
        return Store(folder)

    def cell(self, key: str) -> "StoredCell":
        return StoredCell(self.folder / "cells" / key)

    def cells(self) -> list["StoredCell"]:
        return [StoredCell(path.parent) for path in sorted(self.folder.glob("cells/*/cell.json"))]

    def report_lock(self) -> AbstractContextManager[None]:
        return locks.lock(self.folder / ".report.lock")


@dataclass(frozen=True)
class StoredCell:
    folder: Path

    def read(self, name: str) -> dict[str, Any] | None:
        return _read_json(self.folder / f"{name}.json")

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_atomically(self.folder / f"{name}.json", json.dumps(content, default=repr))

    def request(self, description: dict[str, Any], trials: int, config: dict[str, Any]) -> None:
        """Each size asked for is a file of its own, so that processes never race to update one."""
        if self.read(f"request-{trials}") is None:
            self.write(f"request-{trials}", config)
        if self.read("cell") is None:
            self.write("cell", description)
        (self.folder / "stop.json").unlink(missing_ok=True)

    @property
    def requested(self) -> int:
        sizes = (path.stem.removeprefix("request-") for path in self.folder.glob("request-*.json"))
        return max((int(size) for size in sizes if size.isdigit()), default=0)

    def try_lock(self, start: int) -> AbstractContextManager[bool]:
        """The lock of the chunk that starts at this trial; False if another process has it."""
        return locks.try_lock(self.folder / f".{start}.lock")

    def save(self, table: pa.Table, provenance: dict[str, Any]) -> Path:
        start = table["trial"][0].as_py()
        metadata = {"format_version": FORMAT_VERSION, **provenance}
        table = table.replace_schema_metadata({"hamid": json.dumps(metadata, default=repr)})
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, use_dictionary=["status"], write_page_checksum=True)
        name = f"trials-{start:09d}-{start + len(table):09d}.parquet"
        write_atomically(self.folder / name, sink.getvalue().to_pybytes())
        return self.folder / name

    def chunks(self, start: int = 0, stop: float = np.inf) -> Iterator[pa.Table]:
        """The intact chunks that overlap these trials."""
        for name in sorted(path.name for path in self.folder.iterdir()):
            match = _CHUNK.fullmatch(name)
            if match and int(match[1]) < stop and int(match[2]) > start:
                table = _read_parquet(self.folder / name)
                if table is not None and len(table) == int(match[2]) - int(match[1]):
                    yield table

    def missing(self, start: int, stop: int) -> np.ndarray:
        """The indices, from `start` to `stop`, of the trials that are not stored."""
        stored = np.zeros(stop - start, bool)
        for table in self.chunks(start, stop):
            first = table["trial"][0].as_py() - start
            stored[max(first, 0) : first + len(table)] = True
        return start + np.flatnonzero(~stored)


def _read_json(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):
        content = json.loads(path.read_bytes())
        return content if isinstance(content, dict) else None
    return None


def _read_parquet(path: Path) -> pa.Table | None:
    with (
        suppress(OSError, ValueError, pa.ArrowException),
        pq.ParquetFile(path, page_checksum_verification=True) as file,
    ):
        return file.read(use_threads=False)
    return None
