"""A PHCpack worker: one JSON request a line on stdin, one answer a line on stdout.

It runs under whichever Python can import phcpy, so it uses the standard library alone.
"""

import ctypes
import inspect
import json
import os
import signal
import sys
from typing import Any

PR_SET_PDEATHSIG = 1


def polynomials(system: dict[str, Any], target: list[list[float]]) -> list[str]:
    texts = []
    for row, (re, im) in zip(system["coefficients"], target):  # noqa: B905 (Python 3.9 may run this)
        terms = [
            f"{value:+.17e}" + "".join(f"*x{k}^{p}" for k, p in enumerate(powers) if p)
            for value, powers in zip(row, system["exponents"])  # noqa: B905
            if value
        ]
        texts.append(" ".join(terms) + f" + ({-re:.17e}{-im:+.17e}*i);")
    return texts


def variables(texts: list[str]) -> list[int]:
    """PHCpack orders the unknowns by first appearance, and reads start roots in that order."""
    names = [part.split("^")[0] for text in texts for part in text.split("*x")[1:]]
    return [int(name) for name in dict.fromkeys(names)]


def coordinates(solution: str, size: int) -> list[list[float]]:
    found = {}
    for line in solution.splitlines():
        name, _, numbers = line.partition(":")
        if name.strip().startswith("x"):
            found[int(name.strip()[1:])] = [float(number) for number in numbers.split()]
    return [found[k] for k in range(size)]


def answer(request: dict[str, Any]) -> list[list[list[float]]]:
    from phcpy import solutions, solver, trackers

    target = polynomials(request["system"], request["target"])
    if "start" in request:
        order = variables(target)
        names = [f"x{k}" for k in order]
        roots = [
            solutions.make_solution(names, [complex(*root[k]) for k in order])
            for root in request["roots"]
        ]
        start, gamma = polynomials(request["system"], request["start"]), complex(*request["gamma"])
        if hasattr(trackers, "standard_double_track"):
            found = trackers.standard_double_track(target, start, roots, gamma=gamma, pwt=1)
        else:  # phcpy was rewritten for PHCpack 2.4.89
            found = trackers.double_track(target, start, roots, gamma=gamma, pwt=1)[1]
    elif "verbose" in inspect.signature(solver.solve).parameters:
        found = solver.solve(target, verbose=True)  # 2.4.86 returns no roots when it is silent
    else:
        found = solver.solve(target)
    return [coordinates(solution, len(target)) for solution in found or []]


def main() -> None:
    if sys.platform == "linux":  # die with the parent, even while hung inside PHCpack
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    # PHCpack prints to, and on some errors reads from, the standard streams.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    os.dup2(null, 1)
    from phcpy import solutions, solver, trackers  # noqa: F401

    if hasattr(trackers, "standard_double_track"):
        from phcpy.phcpy2c3 import py2c_PHCpack_version_string as version
    else:
        from phcpy.version import version_string as version
    print(json.dumps(str(version()).strip("\0 ")), file=answers, flush=True)
    for line in requests:
        print(json.dumps(answer(json.loads(line))), file=answers, flush=True)


if __name__ == "__main__":
    main()
