"""`hamid predict` and `hamid rank`, which work on saved results."""

import argparse
from pathlib import Path

from hamid_jax.api.ranking import rank
from hamid_jax.api.saving import load
from hamid_jax.cli import arguments
from hamid_jax.cli.templates import refuse_to_overwrite
from hamid_jax.errors import InputError, at_key
from hamid_jax.io.write import csv_text, write_columns
from hamid_jax.model.yaml_file import read_yaml


def predict_command(a: argparse.Namespace) -> None:
    if a.out:
        refuse_to_overwrite(a.out, a.force)
    times = arguments.times_of(a.times)
    experiments = None
    if a.experiments:
        with at_key(a.experiments):
            found = read_yaml(Path(a.experiments))
            experiments = found.get("experiments") if isinstance(found, dict) else found
            if not experiments:
                raise InputError("it has no `experiments`; write them as in a model file")
    settings = arguments.scans(a.setting)
    table = load(a.result).predict(times, settings, experiments, readout=not a.no_readout)
    names, columns = list(table.columns), [table[name].to_numpy() for name in table]
    if a.out:
        write_columns(a.out, names, columns)
        print(f"wrote {len(table)} predictions to {a.out}")
    else:
        print(csv_text(names, columns), end="")


def rank_command(a: argparse.Namespace) -> None:
    stems = [Path(file).stem for file in a.result]
    names = stems if len(set(stems)) == len(stems) else a.result
    table = rank(dict(zip(names, a.result, strict=True)))
    if a.json:
        print(table.to_json(orient="index", indent=2, double_precision=15))
    else:
        formats = dict.fromkeys(("log_likelihood", "aic", "bic"), "{:.1f}".format)
        formats |= dict.fromkeys(("weight", "p_value"), "{:.3g}".format)
        print(table.fillna({"contained_in": ""}).to_string(formatters=formats, na_rep=""))
