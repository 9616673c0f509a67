"""The built-in model with a sequence: a sensor that finds nuclear spins by a train of π pulses.

    H = Σₖ (ω Zₖ + N₁ (Aₖ Zₖ + Bₖ Xₖ))/2

The sensor's coherence dips where the pulses' spacing t meets a spin's precession (Taminiau et al.,
Phys. Rev. Lett. 109, 137602). The spins are unpolarised.
"""

from typing import Any

from hamid_jax.errors import number

_LARMOR = 2.0  # ω
_PARALLEL, _ACROSS = (0.5, -0.3, 0.15, -0.55), (0.3, 0.2, 0.25, 0.15)  # A and B
_REACH = 0.8  # the bounds of both


def sensor(n: int, pulses: int = 4) -> dict[str, Any]:
    spins = range(2, int(number("n", n, least=2, most=1 + len(_PARALLEL), whole=True)) + 1)
    parameters, hamiltonian = {}, dict[str, str]()
    for k, parallel, across in zip(spins, _PARALLEL, _ACROSS, strict=False):
        parameters[f"A{k}"] = {"value": parallel, "min": -_REACH, "max": _REACH}
        parameters[f"B{k}"] = {"value": across, "min": 0, "max": _REACH}
        hamiltonian |= {f"Z{k}": str(_LARMOR / 2), f"N1 Z{k}": f"A{k}/2", f"N1 X{k}": f"B{k}/2"}
    one = [{"wait": "t/2"}, {"rotate": "X1", "angle": "pi"}, {"wait": "t/2"}]
    half = {"rotate": "Y1", "angle": "pi/2"}
    train = {"repeat": int(number("model.pulses", pulses, least=1, whole=True)), "steps": one}
    state = " ".join(["0", *["mixed"] * len(spins)])
    return {
        "qubits": n,
        "parameters": parameters,
        "hamiltonian": hamiltonian,
        "experiments": [{"state": state, "sequence": [half, train, half], "measure": {"p": "N1"}}],
    }
