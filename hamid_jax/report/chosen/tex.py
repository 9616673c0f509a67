"""Text for LaTeX and for matplotlib's mathematics. A name stays text in both."""

import re
import unicodedata

_SUBSCRIPTS, _SUPERSCRIPTS = "₀₁₂₃₄₅₆₇₈₉", "⁰¹²³⁴⁵⁶⁷⁸⁹"
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
_SIGNS = {"−": "-", "×": r"\times", "÷": r"\div", "±": r"\pm", "≤": r"\leq", "≥": r"\geq"}
_SIGNS |= {"⟨": r"\langle", "⟩": r"\rangle", "µ": r"\mu", "†": r"^{\dagger}"}
_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
}
_MATHEMATICS = re.compile(f"([{_GREEK}{_SUBSCRIPTS}{_SUPERSCRIPTS}{''.join(_SIGNS)}]+)")


def latex(text: str) -> str:
    parts = _MATHEMATICS.split(text)
    return "".join(
        _formula(part) if k % 2 else "".join(map(_escaped, part)) for k, part in enumerate(parts)
    )


def own_latex(text: str) -> str:
    """The user's LaTeX, in which a bare % is meant as per cent, and not as a comment."""
    return re.sub(r"(?<!\\)%", r"\\%", text)


def mathtext(text: str) -> str:
    """Greek letters and subscripts become mathematics, since many fonts lack them."""
    parts = _MATHEMATICS.split(text)
    return "".join(_formula(p) if k % 2 else p.replace("$", r"\$") for k, p in enumerate(parts))


def latex_number(text: str) -> str:
    """From such as `-1.23(4)e-05`."""
    return (
        "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty") + "$"
    )


def _formula(run: str) -> str:
    for mark, digits in (("_", _SUBSCRIPTS), ("^", _SUPERSCRIPTS)):
        for own in sorted(re.findall(f"[{digits}]+", run), key=len, reverse=True):
            run = run.replace(
                own, mark + "{" + own.translate(str.maketrans(digits, "0123456789")) + "}"
            )
    return "$" + "".join(_greek(c) if c in _GREEK else _SIGNS.get(c, c) for c in run) + "$"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return "\\" + (name.title() if letter.isupper() else name)


def _escaped(c: str) -> str:
    if c.isascii() or c in _ESCAPES:
        return _ESCAPES.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if c < "\u0180" and base.isascii() and all(mark in _ACCENTS for mark in marks):
        return c
    return f"{{[}}U+{ord(c):04X}]"  # pdfLaTeX stops at a character that it has no glyph for
