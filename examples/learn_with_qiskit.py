"""Drive Qiskit's simulator through `ask` and `tell`. A backend's sampler goes in the same place."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

import hamid_jax

TRUTH = {"f": 3.217, "zz": 0.083}  # in MHz; only the circuits know it
MODEL = {
    "qubits": 2,
    "parameters": {"f": {"min": 0, "max": 5}, "zz": {"min": 0, "max": 0.3}},
    "hamiltonian": {"N1": "2*pi*f", "N1 N2": "2*pi*zz"},
    # The probability of reading 1 on the first qubit, with its neighbour in 0 or in 1.
    "experiments": [
        {"state": f"x+ {k}", "measure": {f"{b}{k}": {"I": 0.5, f"{b}1": -0.5} for b in "XY"}}
        for k in (0, 1)
    ],
    "controls": {"t": {"max": 20, "step": 0.01}},
}


def circuit(channel: str, t: float) -> QuantumCircuit:
    """Site 1 of the model is Qiskit's qubit 0."""
    found = QuantumCircuit(2, 1)
    found.h(0)
    if channel[1] == "1":
        found.x(1)
    found.p(-2 * np.pi * TRUTH["f"] * t, 0)
    found.cp(-2 * np.pi * TRUTH["zz"] * t, 0, 1)
    if channel[0] == "Y":
        found.sdg(0)
    found.h(0)
    found.measure(0, 0)
    return found


sampler = StatevectorSampler(seed=np.random.default_rng(0))
learner = hamid_jax.Learner(MODEL, shots=5000, rounds=12, points=6)
while not learner.done:
    plan = learner.ask()
    jobs = [(circuit(row.channel, row.t), None, row.shots) for row in plan.itertuples()]
    plan["value"] = [each.data.c.array.mean() for each in sampler.run(jobs).result()]
    learner.tell(plan)

found = learner.result()
print(found)
worst = max(abs(own.value - TRUTH[name]) / own.stderr for name, own in found.parameters.items())
print(f"{found.status}; the worst value is off by {worst:.1f} standard errors")
