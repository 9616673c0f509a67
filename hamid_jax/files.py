"""Writing files so that nothing is lost and users' text stays text."""

import hashlib
import json
import math
import os
import stat
import uuid
from pathlib import Path
from typing import Any

from hamid_jax.errors import InputError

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


def typed_text(field: str) -> str:
    """The text that `spreadsheet_text` made this field from."""
    return field[1:] if field.startswith("'") and field[1:].startswith(FORMULA_STARTS) else field


def write_for_user(path: Path, content: bytes | str) -> None:
    """A file that the user named, so that a failure is bad input."""
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another place"
        ) from None


def write_versioned(path: Path, kind: str, version: int, content: Any) -> None:
    """Strict JSON, with a checksum. A number that is not finite is written {"number": "inf"}."""
    plain = as_json(content)
    whole = {"format": kind, "version": version, "checksum": _checksum(plain), "content": plain}
    write_for_user(path, json.dumps(whole, allow_nan=False) + "\n")


def read_versioned(path: Path, kind: str, version: int, writer: str) -> Any:
    """The content. `writer` names what makes such a file."""
    try:
        whole = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path}: it is damaged or cut short, or is no JSON; give a file from `{writer}`"
        ) from None
    if not isinstance(whole, dict) or whole.get("format") != kind:
        raise InputError(f"{path}: it is no {kind}; give a file from `{writer}`")
    if type(found := whole.get("version")) is int and found > version:
        raise InputError(
            f"{path}: its format has the version {found}, which is newer than this release's "
            f"{version}; upgrade hamid-jax"
        )
    if found != version or whole.get("checksum") != _checksum(whole.get("content")):
        raise InputError(f"{path}: it is damaged, or was edited; use an intact copy")
    return _from_json(whole["content"])


def _checksum(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()


def as_json(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    return (
        {"number": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
    )


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {"number"} and value["number"] in ("inf", "-inf", "nan"):
            return float(value["number"])
        return {key: _from_json(each) for key, each in value.items()}
    return [_from_json(each) for each in value] if isinstance(value, list) else value
