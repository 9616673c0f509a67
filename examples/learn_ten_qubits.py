"""Learn the 28 parameters of ten interacting qubits from bitstrings, in four rounds."""

import numpy as np

import hamid_jax

rng = np.random.default_rng(0)
model = {
    "qubits": 10,
    "graph": "chain",
    "parameters": {
        "h_i": {"min": -1, "max": 1, "value": rng.uniform(-1, 1, 10)},
        "J_ij": {"min": 0.3, "max": 0.7, "value": rng.uniform(0.3, 0.7, 9)},
        "U_ij": {"min": 0.3, "max": 0.7, "value": rng.uniform(0.3, 0.7, 9)},
    },
    "hamiltonian": {"Z_i": "h_i", "X_i X_j": "J_ij", "Y_i Y_j": "J_ij", "Z_i Z_j": "U_ij"},
    "controls": {
        "t": {"max": 1.5, "step": 0.25},
        "states": [" ".join(rng.choice(["0", "1", "x+", "x-", "y+", "y-"], 10)) for _ in range(6)],
        "bases": ["X...", "Y...", "Z...", "XYZ...", "YZX...", "ZXY..."],
    },
}

# The learner never sees the values. They serve `simulate`, which stands in for the laboratory.
learner = hamid_jax.Learner(model, shots=40_000, rounds=4, points=12)
while not learner.done:
    plan = learner.ask()
    learner.tell(hamid_jax.simulate(model, plan=plan, seed=learner.round))
    error = max(own.stderr for own in learner.estimates.values())
    print(f"{plan['shots'].sum()} shots up to t = {plan['t'].max()}: errors under {error:.2g}")

found = learner.result()
truth = np.concatenate([own["value"] for own in model["parameters"].values()])
table = found.to_frame()
worst = (abs(table["value"] - truth) / table["stderr"]).max()
print(f"{found.status}; the worst value is off by {worst:.1f} standard errors")
