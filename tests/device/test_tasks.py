import threading

import jax.numpy as jnp
import numpy as np
import pytest

from hamid_jax.device.placement import accelerator_memory, on_device, to_host
from hamid_jax.device.rows import map_rows, place_rows, select
from hamid_jax.device.tasks import WORTH_A_CORE, row_by_row, side_by_side


def test_heavy_items_run_in_other_threads_and_keep_their_order_and_placement():
    def seen(item):
        return item, accelerator_memory(), threading.current_thread() is threading.main_thread()

    with on_device("auto", 2**30):
        found = side_by_side(seen, range(7), WORTH_A_CORE)
    assert found == [(item, 2**30, False) for item in range(7)]


def test_an_items_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda item: 1 / item, [2, 0, 1], WORTH_A_CORE)


def signed(_, row, factor):
    return factor * row, factor > 0, jnp.where(factor > 1, jnp.inf, jnp.nan)


def test_rows_that_share_the_cores_are_those_of_one_call():
    rng = np.random.default_rng(0)
    given, factors, mask = (
        rng.normal(size=(2, 3)),
        rng.normal(size=(2, 8)),
        rng.random((2, 8)) < 0.7,
    )

    def mapped(where):
        return map_rows(signed, None, given, slots=(factors,), where=where, row_bytes=64)

    with on_device("cpu"):
        where = select(place_rows(mask, 2))
        for apart, whole in zip(*to_host((row_by_row(mapped, where), mapped(where))), strict=True):
            np.testing.assert_array_equal(apart, whole, strict=True)
