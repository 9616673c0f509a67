import jax
import numpy as np
import pytest

from hamid_jax import linalg
from tests.commands import finish, start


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


def test_concurrent_factorisations_do_not_hang():
    """With `jnp.linalg.eigh` in place of ours, this hangs in some runs under jaxlib 0.10."""
    script = """
import jax, jax.numpy as jnp, numpy as np
from concurrent.futures import ThreadPoolExecutor
from hamid_jax.linalg import eigh
@jax.jit
def work(a):
    b = jnp.tanh(a @ a).reshape(-1, 64, 64)
    return jax.vmap(eigh)(b)[0].sum() + jax.vmap(eigh)(jnp.sin(b))[0].sum()
a = np.random.default_rng(0).random((512, 512), np.float32) / 100
print(len(set(ThreadPoolExecutor(4).map(lambda _: float(work(a)), range(60)))))
"""
    assert finish(start(python=("-c", script), env={"PJRT_NPROC": "2"}))[0] == "1\n"
