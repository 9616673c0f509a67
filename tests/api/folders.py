"""Folders of a model, its trace and what `identify` should find. See `cases/README.md`."""

import io
import json
from contextlib import chdir, redirect_stdout

import pytest

from hamid_jax.cli import arguments
from hamid_jax.cli.identify import identify_command
from tests.commands import ROOT

CASES = ROOT / "tests" / "cases"


def identified(folder, *words):
    """The JSON of `hamid identify`, run in this process to spare its start."""
    line = arguments.joined(["identify", *(words or ["trace.csv"]), "--model", "model.yaml"])
    with chdir(folder), redirect_stdout(io.StringIO()) as out:
        identify_command(arguments.parser().parse_args([*line, "--json"]))
    return json.loads(out.getvalue())


def assert_as_expected(folder):
    expected = json.loads((folder / "expected.json").read_text())
    files = expected.get("file", "trace.csv")
    files = [files] if isinstance(files, str) else files
    found = identified(folder, *files, *expected.get("flags", []))
    for kind in ("parameters", "derived"):
        for name, entry in expected.get(kind, {}).items():
            close = pytest.approx(entry["value"], abs=entry["tolerance"])
            assert found[kind][name]["value"] == close, name
    assert found["unidentifiable"] == expected.get("unidentifiable", found["unidentifiable"])
    assert found["residual_rms"] <= expected.get("most_rms", float("inf"))
    return found, expected
