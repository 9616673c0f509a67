"""python -m bench measure [SECTION ...] | gate [--update] | gpu_check [JOB ...]
| calibration [NAME ...] | random_models [small|devices|pulses [FIRST_SEED [COUNT]]]
| drawn_devices [NAME ...] | false_alarms [NUMBER ...] | verdicts [ROUTE[:CONDITION] ...]
| results [ROUTE[:DEVICES] ...] | plans [CASE ...] | loops [CASE ...]
| suite freeze | suite tune [ESTIMATOR ...] | suite archive [TASK ...] | pictures [PAGE ...]"""

import sys
from importlib import import_module

from hamid_jax.cli import process

COMMANDS = (
    "measure",
    "gate",
    "gpu_check",
    "calibration",
    "random_models",
    "drawn_devices",
    "false_alarms",
    "verdicts",
    "results",
    "plans",
    "loops",
    "suite",
    "pictures",
)

if not sys.argv[1:] or sys.argv[1] not in COMMANDS:
    sys.exit(f"usage: {__doc__}")
process.configure()  # as the command does, and before NumPy or JAX is imported
process.configure_jax()
import_module(f"bench.{sys.argv[1]}").main(*sys.argv[2:])
