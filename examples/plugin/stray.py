"""A defect outside the package: a stray field s/2 × X on the first qubit."""


def stray(document, size):
    terms = dict(document.get("hamiltonian", {}))
    terms["X1"] = f"{terms.get('X1', 0)} + {size}/2"
    return document | {"hamiltonian": terms}
