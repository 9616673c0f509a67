"""Bitstrings from the cells of a table, also after a spreadsheet has read them as numbers."""

import re
from itertools import zip_longest

import numpy as np

from hamid_jax.errors import InputError
from hamid_jax.io.cells import shown
from hamid_jax.io.long.columns import Column, Columns

_EXACT_DIGITS = 15  # of a spreadsheet's numbers
_TOO_MANY_BY_CHANCE = 30  # distinct outcomes that all end in zeros
_ROUNDED = re.compile(r"[\d.,]+e\+?\d+", re.IGNORECASE)
_AS_TEXT = "export the file again, with the column `outcome` as text"


def outcomes_of(table: Columns, column: Column, levels: tuple[int, ...]) -> np.ndarray:
    """(distinct cells, sites), in the order of the digits, whose sites have these `levels`."""
    sites = len(levels)
    written = table.parsed(column, lambda cell: _digits(cell, levels))
    # Where one outcome still has a leading zero, no spreadsheet took another's away.
    keeps_zeros = table.from_dictionaries or any(len(d) > 1 and d[0] == "0" for d in written)
    for k, digits in enumerate(written):
        if len(digits) > sites or (len(digits) < sites and keeps_zeros):
            raise InputError(
                f"{table.first_place(column, k)}: the outcome {shown(column.cells[k], 60)} has "
                f"{len(digits)} digits; give one for each of the {sites} qubits"
            )
    tails = [digits[_EXACT_DIGITS:] for digits in written if len(digits) > _EXACT_DIGITS]
    if not keeps_zeros and len(tails) > _TOO_MANY_BY_CHANCE and "1" not in "".join(tails):
        raise InputError(
            f"every outcome has only zeros after its first {_EXACT_DIGITS} digits, as a "
            f"spreadsheet leaves a long number; {_AS_TEXT}"
        )
    text = "".join(digits.zfill(sites) for digits in written)
    return np.frombuffer(text.encode(), np.uint8).reshape(-1, sites) - np.uint8(ord("0"))


def _digits(cell: str, levels: tuple[int, ...]) -> str:
    digits = "".join(cell.strip("'=\"").split())
    if re.fullmatch("0x[0-9a-fA-F]+", digits):  # as in Qiskit's raw results
        return f"{int(digits, 16):0{len(levels)}b}"
    if re.fullmatch("[rge]+", digits):  # Braket's atoms: Rydberg, ground and empty
        if "e" in digits:
            raise InputError(
                f"{shown(cell, 60)} has an empty site; leave out shots that lost an atom"
            )
        return digits.replace("r", "1").replace("g", "0")
    if _ROUNDED.fullmatch(digits):
        raise InputError(f"a spreadsheet has rounded the outcome to {shown(cell)}; {_AS_TEXT}")
    digits = re.sub(r"[.,]0+$", "", digits)
    pairs = zip_longest(digits[::-1], levels[::-1][: len(digits)], fillvalue=max(levels))
    if not digits or any(str(digit) not in "0123456789"[:count] for digit, count in pairs):
        each = "a 0 or a 1 for each qubit" if max(levels) == 2 else "the level of each site"
        raise InputError(f"{shown(cell, 60)} is no outcome; write {each}")
    return digits
