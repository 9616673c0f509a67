import math
import re

import jax
import numpy as np
import pytest

from hamid_jax.device import linalg


@pytest.mark.parametrize("size", [3, 40])
def test_pieces_give_numpys_answers(size):
    rng = np.random.default_rng(0)
    square, sides = rng.normal(size=(7, size, size)), rng.normal(size=size)
    positive = square @ square.swapaxes(1, 2) + np.eye(size)

    def each(a):
        solved = linalg.solve(a, sides), linalg.solve_positive(a, sides)
        return linalg.eigh(a)[0], linalg.svd(a)[1][::-1], *solved, linalg.inverse_root(a)

    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(each))(positive)
    values, solution = np.linalg.eigvalsh(positive), np.linalg.solve(positive, sides)
    expected = values, values, solution, solution, np.linalg.inv(np.linalg.cholesky(positive))
    for mine, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(mine, theirs, atol=1e-10)


def lapack_batches(function, size, batch):
    """(routine, matrices in one call) for each LAPACK call in the program compiled for a CPU."""
    with jax.enable_x64(True):
        matrices = jax.ShapeDtypeStruct((batch, size, size), float)
        program = jax.jit(jax.vmap(function)).trace(matrices).lower(lowering_platforms=("cpu",))
    calls = re.findall(r"@lapack_(\w+)\(.*? : \(tensor<([\dx]+)xf64>", program.as_text())
    return [(name, math.prod(map(int, shape.split("x")[:-2]))) for name, shape in calls]


@pytest.mark.parametrize("size", [3, 12, 64])
@pytest.mark.parametrize(
    ("function", "operations"),  # of one matrix, over size³, as jaxlib counts them
    [
        pytest.param(linalg.eigh, 10, id="eigh"),
        pytest.param(linalg.svd, 20, id="svd"),
        pytest.param(lambda a: linalg.solve(a, a), 2, id="solve"),
        pytest.param(lambda a: linalg.solve_positive(a, a), 2, id="solve_positive"),
        pytest.param(linalg.inverse_root, 2, id="inverse_root"),
    ],
)
def test_no_lapack_call_is_large_enough_to_deadlock(function, operations, size):
    """jaxlib spreads a batch of over 4e5 operations over XLA's threads, and that can hang.

    Whether it does hang is chance, so this looks at the batches instead. The odd number of
    matrices leaves a remainder.
    """
    batches = lapack_batches(function, size, batch=20_001)
    assert batches
    for routine, count in batches:
        assert count == 1 or count * operations * size**3 < 4e5, routine
