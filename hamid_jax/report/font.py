"""The figures' font: matplotlib's own, without its tables for other scripts' ligatures and marks.

Every PDF embeds a part of the font, and cutting those tables down would take a third of a report's
time. Kerning has a table of its own, which stays.
"""

import io
from functools import cache

import matplotlib as mpl
from fontTools.ttLib import TTFont
from matplotlib import font_manager

from hamid_jax.files import write_atomically
from hamid_jax.machine import cache_folder

_ORIGINAL, _FAMILY = "DejaVu Sans", "Hamid Sans"  # its licence asks for a new name
_UNUSED_TABLES = ("GDEF", "GPOS", "GSUB", "MATH")
_FAMILY_RECORDS, _POSTSCRIPT_RECORD = (1, 4, 16), 6  # in TrueType's table of names


@cache
def font_family() -> str:
    """The original's, where the cache cannot be written or is damaged."""
    path = cache_folder() / "fonts" / f"matplotlib-{mpl.__version__}.ttf"
    try:
        if not path.exists():
            write_atomically(path, _without_unused_tables())
        font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError):
        return _ORIGINAL
    return _FAMILY


def _without_unused_tables() -> bytes:
    original = f"{mpl.get_data_path()}/fonts/ttf/DejaVuSans.ttf"
    with TTFont(original, recalcBBoxes=False, recalcTimestamp=False) as font:
        for table in _UNUSED_TABLES:
            if table in font:
                del font[table]
        for record in font["name"].names:
            if record.nameID in _FAMILY_RECORDS:
                record.string = _FAMILY
            elif record.nameID == _POSTSCRIPT_RECORD:
                record.string = _FAMILY.replace(" ", "")
        font.save(content := io.BytesIO())
    return content.getvalue()
