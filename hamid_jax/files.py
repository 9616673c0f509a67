"""Writing files so that nothing is lost and users' text stays text."""

import os
import stat
import uuid
from pathlib import Path

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_atomically(
    path: Path, content: bytes | str, *, durable: bool = True, private: bool = False
) -> None:
    """After a crash or a full disk, `path` is as it was or complete.

    A file that is not `durable` may still be cut short by a power failure, so it needs a checksum.
    A `private` one is its owner's alone, whatever the umask.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if private:
            draft.touch(stat.S_IRUSR | stat.S_IWUSR, exist_ok=False)
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV field, with an apostrophe where a spreadsheet would see a formula."""
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
