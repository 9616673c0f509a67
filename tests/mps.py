"""A reference for long chains: matrix-product states, by Trotter steps (Vidal's TEBD)."""

import numpy as np
import scipy.linalg

PAULI = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
KETS = {"0": (1, 0), "1": (0, 1), "x+": (1, 1), "x-": (1, -1), "y+": (1, 1j), "y-": (1, -1j)}
_YOSHIDA = 1 / (2 - 2 ** (1 / 3))  # three steps of the second order make one of the fourth


def mps_trace(terms, state, dt, samples, steps=2, smallest=1e-9):
    """(samples, 3 × sites): X of every site, then Y, then Z. `terms` maps products such as
    "X3 X4", on one site or two neighbours, to numbers."""
    tensors = [
        np.reshape(KETS[word] / np.linalg.norm(KETS[word]), (1, 2, 1)) for word in state.split()
    ]
    n = len(tensors)
    schmidt, bonds = [np.ones(1)] * n, np.zeros((n - 1, 4, 4), complex)
    for product, value in terms.items():
        factors = {int(word[1:]) - 1: PAULI[word[0]] for word in product.split()}
        k = min(*factors, n - 2)
        bonds[k] += value * np.kron(factors.get(k, np.eye(2)), factors.get(k + 1, np.eye(2)))

    def layer(first, time):
        for k in range(first, n - 1, 2):
            gate = scipy.linalg.expm(-1j * time * bonds[k])
            pair = np.tensordot(tensors[k], tensors[k + 1], 1)
            pair = (gate @ pair.reshape(len(pair), 4, -1)).reshape(2 * len(pair), -1)
            _, values, right = np.linalg.svd(schmidt[k].repeat(2)[:, None] * pair, False)
            right, schmidt[k + 1] = right[values > smallest], values[values > smallest]
            tensors[k] = (pair @ right.conj().T).reshape(-1, 2, len(right))
            tensors[k + 1] = right.reshape(len(right), 2, -1)

    rows = []
    for sample in range(samples):
        for share in (_YOSHIDA, 1 - 2 * _YOSHIDA, _YOSHIDA) * steps * bool(sample):
            for first, part in ((0, 0.5), (1, 1), (0, 0.5)):
                layer(first, part * share * dt / steps)
        sites = [
            np.einsum("a,aib,ajb->ij", s**2, t, t.conj())
            for s, t in zip(schmidt, tensors, strict=True)
        ]
        rows.append([np.trace(PAULI[letter] @ rho).real for letter in "XYZ" for rho in sites])
    return np.array(rows)
