"""Finding the column names among the titles, comments and units above the data."""

import re
from collections.abc import Iterator, Sequence

from hamid_jax.errors import InputError
from hamid_jax.io.cells import is_text, shown
from hamid_jax.io.names import count_found, is_time_name
from hamid_jax.io.request import Wanted
from hamid_jax.io.text.lines import COMMENT, DELIMITERS, SPACES, Row, split

_LABEL = re.compile(r"^[\w ]{1,20}[:=]\s*")


def trimmed(cells: list[str]) -> list[str]:
    """`cells` without the empty ones that trailing delimiters make."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def names_something(row: Row, wanted: Wanted) -> bool:
    return any(map(is_text, row.cells)) and count_found(wanted.names, row.cells) > 0


def find_header(
    above: Sequence[Row], width: int, delimiter: str, wanted: Wanted
) -> list[str] | None:
    """The names of `width` columns: the row that names most of `wanted`, the lowest of equals."""
    best: tuple[tuple[int, bool, bool], list[str] | None] = ((0, False, False), None)
    for row in above[-200:]:
        for names in _readings(row, delimiter, wanted):
            fits = len(trimmed(names)) == width
            if not fits and (row.comment or names is not row.cells):
                continue
            found = count_found(wanted.names, names)
            # Prose in a comment may mention one channel; only the last line gets the benefit.
            if row.comment and found < wanted.count and row is not above[-1]:
                continue
            rank = (found, fits, not row.comment)
            if found and rank >= best[0]:
                best = (rank, names)
    if best[1] is not None:
        return best[1]
    # A header of other names must be reported, not passed over as a title.
    for row in above[-3:]:
        if not row.comment and any(character.isalpha() for character in "".join(row.cells)):
            for names in _readings(row, delimiter, wanted):
                if len(trimmed(names)) == width or len(row.cells) >= width == len(names):
                    return names
            if len(trimmed(row.cells)) > 1 and delimiter != SPACES and is_time_name(row.cells[0]):
                return row.cells
    # Going by position could contradict names that the file does give.
    if above and width > 2:
        words = re.split(r"[\s,;|#%]+", above[-1].text)
        if count_found(wanted.channels, words) >= wanted.count:
            raise InputError(
                f"line {above[-1].line} ({shown(above[-1].text)}) mentions the channels but does "
                f"not split into {width} names; put one name a column on the line above the data"
            )
    return None


def later_header(comments: Sequence[Row], names: Sequence[str], wanted: Wanted) -> Row | None:
    """A comment among the data that heads another table, with other names."""
    for row in comments[:1000]:
        for other in _readings(row, SPACES, wanted):
            if len(other) == len(names) > 1 and other[0] == names[0] and other != names:
                return row
    return None


def _readings(row: Row, delimiter: str, wanted: Wanted) -> Iterator[list[str]]:
    """Ways to split a row into names, the most literal last.

    People write `np.savetxt(header="t,sx")` above columns that are separated by spaces.
    """
    texts = [row.text]
    if marker := COMMENT.match(row.text) if row.comment else None:
        bare = row.text[marker.end() :].strip(" ")
        texts = [_LABEL.sub("", bare), bare]
    if row.comment or delimiter == SPACES:
        for text in texts:
            yield _join_words(split(text, SPACES), wanted)
            yield re.split(r"\s{2,}", text.strip())
            yield from (split(text, other) for other in DELIMITERS if other in text)
    if not row.comment or row.cells[0] in ("#", *wanted.names):
        yield row.cells


def _join_words(words: list[str], wanted: Wanted) -> list[str]:
    """Keep together `time (ns)`, and wanted names that have spaces in them."""
    phrases = [name.casefold().split() for name in wanted.names if " " in name.strip()]
    names: list[str] = []
    i = 0
    while i < len(words):
        size = max(
            (len(p) for p in phrases if [w.casefold() for w in words[i : i + len(p)]] == p),
            default=1,
        )
        word = " ".join(words[i : i + size])
        last = names[-1] if names else ""
        unclosed = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        if names and len(last) < 100 and (unclosed or word.startswith(("(", "["))):
            names[-1] += " " + word
        else:
            names.append(word)
        i += size
    return names
