"""One message for a file that another library cannot parse."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from hamid_jax.errors import InputError


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Third-party parsers report damage with any exception, and harmless oddities as warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"this {kind} file is damaged or cut short ({reason}); save or copy it again"
        ) from None
