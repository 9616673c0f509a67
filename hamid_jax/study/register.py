"""Recording in the store what a command asks for."""

import json
from dataclasses import asdict
from pathlib import Path

from hamid_jax.errors import cannot_write
from hamid_jax.study.cell import Cell
from hamid_jax.study.settings import Settings
from hamid_jax.study.store import Store
from hamid_jax.study.trials import warn_of_signs


def register(settings: Settings, cells: list[Cell]) -> None:
    """Before any job runs: record what is asked for, and forget why it stopped last time."""
    if settings.model_file:
        warn_of_signs(json.dumps(cells[0].model.document))
    try:
        store = Store.create(Path(settings.out))
        for cell in cells:
            description = {
                **cell.labels(),
                "parameters": [p.name for p in cell.model.parameters],
                "truth": cell.model.truth().tolist(),
                "document": cell.model.document,
            }
            store.cell(cell.key).request(description, settings.trials, asdict(settings))
    except OSError as error:
        raise cannot_write(settings.out, error) from None
