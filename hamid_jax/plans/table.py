"""A plan as the columns of its table."""

import numpy as np

from hamid_jax.io.long.names import setting_column
from hamid_jax.model.controls import tidy
from hamid_jax.plans.menu import Menu


def plan_columns(
    menu: Menu,
    options: np.ndarray,
    times: np.ndarray,
    settings: dict[str, np.ndarray],
    shots: np.ndarray,
) -> dict[str, np.ndarray]:
    """From an entry for each action, with the open settings. Equal actions become one."""
    model, used = menu.dynamics.model, shots > 0
    keys = np.column_stack([tidy(each[used]) for each in (options, *settings.values(), times)])
    keys, which = np.unique(keys, axis=0, return_inverse=True)
    options, shots = keys[:, 0].astype(int), np.bincount(which.ravel(), shots[used]).round()
    if model.has_bitstrings:
        circuits = [
            (entry["state"], basis)
            for entry, each in zip(menu.document["experiments"], model.experiments, strict=True)
            for basis in each.bases
        ]
        rows, (states, bases) = np.arange(len(keys)), np.array(circuits, object)[options].T
        table = {"state": states, "basis": bases}
    else:
        rows, channels = menu.options[options].nonzero()
        table = {"channel": np.array(menu.dynamics.channels, object)[channels]}
    own = {name: keys[rows, k] for k, name in enumerate(settings, 1)}
    return table_columns(table, keys[rows, -1], own, shots[rows])


def table_columns(
    measured: dict[str, np.ndarray],
    times: np.ndarray,
    settings: dict[str, np.ndarray],
    shots: np.ndarray,
) -> dict[str, np.ndarray]:
    """`measured` has the column `channel`, or `state` and `basis`."""
    renamed = {setting_column(name, settings): own for name, own in settings.items()}
    return measured | {"t": times} | renamed | {"shots": shots.astype(np.int64)}
