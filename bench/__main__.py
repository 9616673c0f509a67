"""python -m bench measure | gate [--update] | random_models [FIRST_SEED [COUNT]]"""

import sys
from importlib import import_module

from hamid_jax.cli import process

if sys.argv[1:2] not in (["measure"], ["gate"], ["random_models"]):
    sys.exit(f"usage: {__doc__}")
process.configure()  # as the command does, and before NumPy or JAX is imported
import_module(f"bench.{sys.argv[1]}").main(*sys.argv[2:])
