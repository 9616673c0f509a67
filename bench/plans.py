"""Plans for the cases of tests/plans/cases, judged by a laboratory that shares no code with the
package; and a plan for 50 interacting qubits beside random states and bases."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import hamid_jax
from bench.timing import command
from bench.workload import ROOT, rms
from hamid_jax.model.interacting import xxz
from tests.laboratory import Laboratory, drawn, risk

CASES = ROOT / "tests" / "plans" / "cases"
DEVICES = 30


def designed(model: Path, *flags: str) -> tuple[pd.DataFrame, dict, float]:
    """The plan, what the command says of it, and its wall time from empty caches."""
    with tempfile.TemporaryDirectory() as cache:
        cost, printed = command(cache, "design", str(model), *flags, "--json")
    found = json.loads(printed)
    return pd.DataFrame(found["table"]), found, cost.wall


def case(name: str, devices: int = DEVICES) -> dict:
    model, given = CASES / name / "model.yaml", json.loads((CASES / name / "plan.json").read_text())
    document, rng = yaml.safe_load(model.read_text()), np.random.default_rng(0)
    plan, said, seconds = designed(model, *given["flags"])
    targets, truths = list(said["errors"]), [drawn(document, rng) for _ in range(devices)]
    data = [Laboratory(document, truth, rng).measure(plan) for truth in truths]
    fits = hamid_jax.identify(data, model, each=True)
    errors = [
        [f.parameters[n].value - t[n] for n in targets] for f, t in zip(fits, truths, strict=True)
    ]
    stated = [[f.parameters[n].stderr for n in targets] for f in fits]
    return {
        "Case": f"`{name}`",
        "Wall s": seconds,
        "Rows": len(plan),
        "Risk ÷ the reference's": risk(document, plan, targets) / given["risk"]["reference"],
        "Saving": said["saving"],
        "Rms error ÷ expected": rms(np.array(errors) / list(said["errors"].values())),
        "÷ stderr": rms(np.array(errors) / stated),
        "Not `ok`": sum(fit.status != "ok" for fit in fits),
    }


def long_chain(qubits: int) -> dict:
    document = {key: xxz(qubits)[key] for key in ("qubits", "parameters", "hamiltonian")}
    bounds = {"h": {"min": -1, "max": 1}}
    parameters = {n: bounds.get(n[0], {"min": 0.3, "max": 0.7}) for n in document["parameters"]}
    controls = {"t": {"max": 1.5, "step": 0.125}, "states": "product", "bases": "any"}
    return document | {"parameters": parameters, "controls": controls}


def random_plan(qubits: int, rows: int, shots: int) -> pd.DataFrame:
    """A new state and basis in each row, at times that are spread evenly."""
    rng, words = np.random.default_rng(0), ["0", "1", "x+", "x-", "y+", "y-"]
    return pd.DataFrame(
        {
            "state": [" ".join(rng.choice(words, qubits)) for _ in range(rows)],
            "basis": ["".join(rng.choice(list("XYZ"), qubits)) for _ in range(rows)],
            "t": np.resize(0.125 * np.arange(1, 13), rows),
            "shots": shots // rows,
        }
    )


def large_plan(qubits: int = 50, rows: int = 36, shots: int = 180_000) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        model, files = (
            Path(folder, "model.yaml"),
            [Path(folder, f"{n}.csv") for n in ("designed", "random")],
        )
        model.write_text(json.dumps(long_chain(qubits)))
        plan, _, seconds = designed(model, f"--shots={shots}", f"--points={rows}")
        plan.to_csv(files[0], index=False)
        random_plan(qubits, rows, shots).to_csv(files[1], index=False)
        keys = {"estimator": "ml", "trials": 2, "figures": False}
        table = hamid_jax.sweep(Path(folder, "run"), model_file=model, plan=files, **keys)
    return [
        {
            "Plan": name,
            "Wall s to design": seconds if name == "designed" else None,
            "Rms error": rms(own["rmse"]),
            "Rms bound": rms(own["crb"]),
            "Flagged": f"{own['flagged'].iloc[0]} of {own['trials'].iloc[0]}",
        }
        for name, own in table.groupby("plan")
    ]


def main(*chosen: str) -> None:
    """All cases and the long chain, or the `chosen` ones; `long` is the chain."""
    from bench.measure import markdown

    names = chosen or (*sorted(each.name for each in CASES.iterdir()), "long")
    if cases := [case(name) for name in names if name != "long"]:
        print(markdown(cases), flush=True)
    if "long" in names:
        print(markdown(large_plan()))
