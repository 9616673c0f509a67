"""Seeded models that between them use the whole model language."""

import numpy as np


def rich_model(seed):
    """Two or three sites with hopping. The seed chooses levels, jumps, drives and preparations.

    From seed 100 on, only coherences are measured.
    """
    rng = np.random.default_rng(seed)
    levels = [[2, 2], [2, 2, 2], [3, 2], [2, 2], [2, 3]][seed % 5]
    sites, qubits = range(1, len(levels) + 1), max(levels) == 2

    def value(low, high):
        return {"value": round(float(rng.uniform(low, high)), 3)}

    parameters = {"w": value(1, 3), "g": value(0.5, 2), "T": value(2, 6), "e": value(0.05, 0.2)}
    parameters |= {"phase": value(-2, 2), "lag": value(0.1, 0.3)}
    hamiltonian = {"N1": "w + detuning", "Sz2": float(rng.normal()), "Ad1 Ad1 A1 A1": "-w*g/4"}
    for k in sites[1:]:
        hamiltonian |= {f"Ad{k - 1} A{k}": f"g/{k}", f"A{k - 1} Ad{k}": f"g/{k}"}
    if seed % 7 == 3:
        hamiltonian |= {"Sx1": "g*cos(phase)", "Sy2": "sqrt(w)"}
    jumps = [
        [],
        [{"operator": f"A{k}", "rate": "1/T"} for k in sites],
        [{"operator": f"A{k}", "rate": f"{k}/(T + g)"} for k in sites],
        [{"operator": "N1", "rate": "1/T"}, {"operator": {"A2": 1, "Sz1": "e"}, "rate": 0.3}],
    ][seed % 4]
    rest = " 0" * (len(levels) - 1)
    first = {
        "state": {f"{rng.choice(['y+', '1', 'x-'])}{rest}": "1 - e", f"0{rest}": "e"},
        "settings": {"detuning": 0.3},
        "measure": {
            "a": {"E1_01": "cos(phase)", "E1_10": "cos(phase)", "I": "e*t"},
            "b": {"N2" if seed < 100 else "Sy2": "exp(-(t/T)^2)", "I": "detuning"},
        },
    }
    second = {
        "state": " ".join(rng.choice(["1", "x+", "mixed"], len(levels)))
        if seed % 3 == 0
        else f"x+{rest}",
        "delay": "lag",
        "settings": {"detuning": -0.6},
        "measure": {"c": {"Sx1": "log(T)"}},
    }
    if qubits and seed % 3 == 0:
        second["preparation_error"] = "e"
    return {
        "levels": levels,
        "settings": ["detuning"],
        "parameters": parameters,
        "hamiltonian": hamiltonian,
        "jumps": jumps,
        "experiments": [first, second],
    }
