"""`hamid check`, `simulate` and `design`, which come before an experiment."""

import argparse
import json
from pathlib import Path

from hamid_jax.api.check import check
from hamid_jax.api.design import design
from hamid_jax.api.simulate import refuse_beside_a_plan, simulated, simulated_plan
from hamid_jax.cli import arguments
from hamid_jax.cli.progress import search_progress
from hamid_jax.cli.templates import refuse_to_overwrite
from hamid_jax.io.write import csv_text, write_columns, write_trace


def check_command(a: argparse.Namespace) -> None:
    given = {key: getattr(a, key) for key in ("dt", "samples", "sigma", "shots", "plan")}
    given |= {"settings": arguments.scans(a.setting), "times": arguments.times_of(a.times)}
    with search_progress() as report:
        report("checking", 0, 0)
        found = check(a.model, **given)
    print(json.dumps(found.to_dict(), indent=2) if a.json else found)


def simulate_command(a: argparse.Namespace) -> None:
    refuse_to_overwrite(a.out, a.force)
    scans, times = arguments.scans(a.setting), arguments.times_of(a.times)
    if a.plan:
        given = {key: getattr(a, key) for key in ("dt", "samples", "times", "sigma", "shots")}
        refuse_beside_a_plan(**given, settings=scans or None)
        found = simulated_plan(a.model, a.plan, a.seed)
    else:
        noise = (a.sigma or 0.0, a.shots, a.seed)
        found = simulated(a.model, a.dt, a.samples, times, *noise, scans, a.long)
    trace = found.trace
    if found.is_long:
        write_columns(a.out, list(found.columns), list(found.columns.values()))
    else:
        write_trace(a.out, trace)
    distinct = sorted(set(trace.times))
    if a.plan or times:
        print(f"wrote {len(found.columns[next(iter(found.columns))])} rows to {a.out}")
    else:
        count = len(trace.times) // len(distinct)
        each = f" for each of {count} settings" if trace.settings else ""
        print(f"wrote {len(distinct)} samples at dt = {distinct[1]:g}{each} to {a.out}")
    if found.method:
        print(f"method: {found.method}")


def design_command(a: argparse.Namespace) -> None:
    if a.out and not (a.data and _is_blank_plan(a.out)):
        refuse_to_overwrite(a.out, a.force)
    given = {key: getattr(a, key) for key in ("shots", "budget", "points", "prior", "data")}
    given["precision"] = arguments.named_numbers("--precision", a.precision)
    given["drift"] = arguments.named_numbers("--drift", a.drift)
    with search_progress() as report:
        report("designing", 0, 0)
        plan = design(a.model, targets=a.target, **given)
    if a.out:
        plan.save(a.out)
    if a.plot:
        plan.plot(a.plot)
    if a.json:
        print(json.dumps(plan.to_dict(), indent=2))
    elif a.out:
        print(plan, f"wrote the plan to {a.out}", sep="\n")
    else:
        print(plan, csv_text(list(plan._columns), list(plan._columns.values())), sep="\n\n", end="")


def _is_blank_plan(path: str) -> bool:
    """The last turn's plan may be replaced, unless values were filled into it."""
    try:
        with Path(path).open(encoding="utf-8") as stream:
            header = stream.readline().strip()
    except (OSError, ValueError):
        return False
    return header.startswith(("channel,t,", "state,basis,t,")) and header.endswith(",shots")
