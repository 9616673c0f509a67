"""python -m bench measure [SECTION ...] | gate [--update] | calibration [NAME ...]
| random_models [small|devices [FIRST_SEED [COUNT]]]"""

import sys
from importlib import import_module

from hamid_jax.cli import process

if sys.argv[1:2] not in (["measure"], ["gate"], ["calibration"], ["random_models"]):
    sys.exit(f"usage: {__doc__}")
process.configure()  # as the command does, and before NumPy or JAX is imported
process.configure_jax()
import_module(f"bench.{sys.argv[1]}").main(*sys.argv[2:])
