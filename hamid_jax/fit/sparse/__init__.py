"""The fit of interacting devices, bitstrings and candidates: trace by trace, in sparse algebra."""
