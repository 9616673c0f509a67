"""A learner as plain files: `learner.json` says how it was made, and each batch is a CSV file.

Nothing else is kept, since the batches determine the rest. docs/loop.md describes the format.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.files import as_json, read_versioned, write_versioned
from hamid_jax.io.write import write_columns
from hamid_jax.loop.told import Columns
from hamid_jax.stats.prior import Normal
from hamid_jax.study.choice import Choice

_FORMAT, _VERSION = "hamid-jax learner", 1
_BATCH = re.compile(r"batch-(\d+)(-unasked)?\.csv")


@dataclass(frozen=True)
class LearnerFolder:
    folder: Path

    def claim(
        self, model: dict[str, Any], keywords: dict[str, Any], prior: Normal | None, policy: Choice
    ) -> None:
        """A new folder is marked as this learner's. One of another learner is refused."""
        is_ours = policy.target.__module__.startswith("hamid_jax.")
        stored = {policy.name: policy.options} if is_ours and policy.name.islower() else None
        content: dict[str, Any] = {
            "model": model,
            "keywords": keywords,
            "prior": prior,
            "policy": stored,
        }
        if not (path := self.folder / "learner.json").exists():
            if self._files():
                raise InputError(
                    f"{self.folder} has batches, but no learner.json; choose another folder"
                )
            write_versioned(path, _FORMAT, _VERSION, content)
            return
        earlier = self._content()
        given, found = (own | own["keywords"] for own in (content, earlier))
        for key in ("model", "prior", *keywords):
            if json.loads(json.dumps(as_json(given[key]))) != as_json(found[key]):
                raise InputError(
                    f"{self.folder} holds a learner with another `{key}`; give the same arguments, "
                    "use Learner.resume, or choose another folder"
                )

    def read(self) -> tuple[dict[str, Any], dict[str, Any], Normal | None, Any]:
        """The model, the keywords, the stated prior, and the policy if it is a built-in one."""
        found = self._content()
        prior = found["prior"] and Normal(*map(np.array, found["prior"]))
        return found["model"], found["keywords"], prior, found["policy"]

    def batches(self) -> Iterator[tuple[Path, bool]]:
        """In order, each with whether it answered an `ask`."""
        for expected, (number, path) in enumerate(self._files(), 1):
            if number != expected:
                raise InputError(f"{self.folder} lacks its batch {expected}; put it back")
            yield path, "unasked" not in path.name

    def add(self, columns: Columns, was_asked: bool) -> Path:
        kind = "" if was_asked else "-unasked"
        path = self.folder / f"batch-{len(self._files()) + 1:04d}{kind}.csv"
        write_columns(path, list(columns), list(columns.values()))
        return path

    def _content(self) -> dict[str, Any]:
        return read_versioned(self.folder / "learner.json", _FORMAT, _VERSION, "Learner(folder=…)")

    def _files(self) -> list[tuple[int, Path]]:
        found = ((_BATCH.fullmatch(path.name), path) for path in self.folder.glob("batch-*"))
        return sorted((int(match[1]), path) for match, path in found if match)
