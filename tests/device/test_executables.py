from collections import OrderedDict
from pathlib import Path

import numpy as np

from hamid_jax.device import executables
from hamid_jax.device.placement import to_device
from hamid_jax.device.rows import map_batch


def doubled(_, rows):
    return 2 * rows


def test_a_process_that_meets_many_models_does_not_run_out_of_maps(monkeypatch):
    monkeypatch.setattr(executables, "_loaded", OrderedDict())
    monkeypatch.setattr(executables, "_MOST_LOADED", 4)

    def maps_after(sizes):
        for size in sizes:
            assert map_batch(doubled, None, to_device(np.ones(size), by_trial=True)).shape == (
                size,
            )
        return Path("/proc/self/maps").read_text().count("xp ")  # of machine code

    before = maps_after(range(1, 9))
    assert maps_after(range(9, 29)) < before + 10
