"""The names of the columns of plans and predictions."""

from collections.abc import Collection

_OWN = ("channel", "state", "basis", "t", "shots", "value")


def setting_column(name: str, settings: Collection[str], taken: Collection[str] = ()) -> str:
    """A setting that has the name of one of the table's own columns gets an underscore."""
    column = name
    while column.lower() in (*_OWN, *taken) or (column != name and column in settings):
        column += "_"
    return column
