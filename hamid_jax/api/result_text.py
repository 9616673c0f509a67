"""An `Identification` in words, for a terminal and for a notebook."""

import html
from typing import TYPE_CHECKING

import numpy as np

from hamid_jax.api.families import families_of
from hamid_jax.inference.warnings import listed
from hamid_jax.model.labels import label_of

if TYPE_CHECKING:
    from hamid_jax.api.identification import Identification

MOST_LINES = 40  # past so many values, each family gets one line
_MOST_SOLUTIONS = 31
_MOST_ALTERNATIVES = 8  # values of each that are listed, where there are many

Section = tuple[str, list[tuple[str, str]]]


def as_text(result: "Identification") -> str:
    sections = _sections(result)
    width = max((len(name) for _, rows in sections for name, _ in rows), default=0)
    lines = [f"status: {result.status}"]
    for title, rows in sections:
        lines += ([f"{title}:"] if title else []) + [
            f"  {name:<{width}}  {text}" for name, text in rows
        ]
    return "\n".join(lines + _notes(result))


def as_html(result: "Identification") -> str:
    left = ' style="text-align: left"'
    rows = [f'<tr><th colspan="2"{left}>status: {html.escape(result.status)}</th></tr>']
    for title, own in _sections(result):
        if title:
            rows.append(f'<tr><th colspan="2"{left}>{title}</th></tr>')
        rows += [
            "<tr>" + "".join(f"<td{left}>{html.escape(cell)}</td>" for cell in row) + "</tr>"
            for row in own
        ]
    notes = "<br>".join(map(html.escape, _notes(result)))
    return f"<div><table>{''.join(rows)}</table><p>{notes}</p></div>"


def _sections(result: "Identification") -> list[Section]:
    sections = [
        ("", _rows(result, [*result.parameters, *result.unidentifiable])),
        (
            f"terms, {len(result.terms)} of {len(result.terms) + len(result.limits)} candidates",
            _rows(result, [*result.terms]),
        ),
        ("derived", [(name, str(value)) for name, value in result.derived.items()]),
    ]
    return [
        (title, rows) for title, rows in sections if rows or (result.limits and "terms" in title)
    ]


def _rows(result: "Identification", names: list[str]) -> list[tuple[str, str]]:
    values = result.parameters | result.terms
    families = {name: {name: ()} for name in names}
    if len(names) > MOST_LINES:
        families = families_of(names, result.terms, result._model.dynamics.model.qubits)  # type: ignore[assignment]
    rows = []
    for family, members in families.items():
        if len(members) == 1:
            name = next(iter(members))
            label, unit = label_of(result._model.document, name)
            value, _, interval = str(values.get(name, "unidentifiable")).partition("  ")
            value += f" {unit}" if unit and name in values else ""
            rows.append((label, f"{value}  {interval}".rstrip()))
            continue
        own = np.array([(values[n].value, values[n].stderr) for n in members if n in values])
        parts = [f"{len(members) - len(own)} unidentifiable"] if len(own) < len(members) else []
        if len(own):
            parts.insert(
                0,
                f"{len(own)} values from {own[:, 0].min():z.4g} to {own[:, 0].max():z.4g}, "
                f"± {np.median(own[:, 1]):.2g} (at most {own[:, 1].max():.2g}) "
                f"{label_of(result._model.document, next(iter(members))).unit}".rstrip(),
            )
        rows.append((family, "; ".join(parts)))
    return rows


def _notes(result: "Identification") -> list[str]:
    values, lines = result.parameters | result.terms, []
    if limits := [limit for limit in result.limits.values() if limit is not None]:
        lines.append(
            f"{len(limits)} other candidates are under {np.median(limits):.2g} "
            f"(at most {max(limits):.2g}), at 95%"
        )
    if result.alternatives:
        lines.append("these fit as well:")
    for other in result.alternatives[:_MOST_SOLUTIONS]:
        names, more = list(other), ""
        if len(names) > MOST_LINES:
            names = [n for n in names if abs(other[n] - values[n].value) > 2 * values[n].stderr]
            if len(names) > _MOST_ALTERNATIVES:
                names, more = names[:_MOST_ALTERNATIVES], f", … ({len(names)} differ)"
        lines.append("  " + ", ".join(f"{name} = {other[name]:z.6g}" for name in names) + more)
    if len(result.alternatives) > _MOST_SOLUTIONS:
        lines.append(f"  and {len(result.alternatives) - _MOST_SOLUTIONS} more, which --json lists")
    order = "" if result.method else f"order {result.order}; "
    lines.append(
        f"residual: rms {result.residual_rms:.3g}, p = {result.p_value:.2g} as white noise; "
        f"{order}route: {', '.join(result.routes)}"
    )
    if result.method:
        lines.append(f"method: {result.method}")
    lines += [f"{name} has the period {period:.6g}" for name, period in result.periods.items()]
    if result.from_prior:
        lines.append(f"left mostly to the prior: {listed(np.array(result.from_prior))}")
    if result.not_done:
        lines.append(f"not done, for their cost: {'; '.join(result.not_done)}")
    return lines + [f"warning: {warning}" for warning in result.warnings]
