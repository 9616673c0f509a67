"""`estimator=MODULE.FUNCTION` and `policy=MODULE.NAME`, which need no config of their own."""

import os
import re
import sys
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from hamid_jax.errors import InputError
from hamid_jax.study.settings import PLUG_IN, RESERVED_NAMES, config_folder

_KEY = re.compile(r"\+?(estimator|policy)=(.*)")


def offer_plug_ins(keys: list[str]) -> None:
    """Make each one that the keys name an option of its group."""
    for key in filter(None, map(_KEY.fullmatch, keys)):
        group = key[1]
        for plug_in in PLUG_IN.finditer(key[2]):
            path, name = plug_in[0], plug_in[1]
            if name == "yaml":  # Hydra allows a config's name with its ending
                continue
            is_policy = group == "policy" and (config_folder() / group / f"{name}.yaml").exists()
            if is_policy or (group == "estimator" and name in RESERVED_NAMES):
                raise InputError(f"{name} is a built-in {group}; rename your function")
            offer(group, path, {name: {"_target_": path}})
            _import_from_here()


def offer(group: str, option: str, config: dict[str, Any]) -> None:
    ConfigStore.instance().store(group=group, name=option, node=config)


def _import_from_here() -> None:
    """The module may lie in this folder, for this process and for its jobs."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    paths = [*filter(None, [os.environ.get("PYTHONPATH")]), here]
    os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(paths))
