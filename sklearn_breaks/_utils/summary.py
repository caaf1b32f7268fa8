"""Reports for a terminal or a notebook, and the formatting of their figures."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


def format_pvalue(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "n/a"
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.4f}" if pvalue >= 1e-3 else f"{pvalue:.1e}"


def format_label(label: object) -> str:
    """Return a date without its midnight, or any other label as it prints."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    if isinstance(label, pd.Timestamp) and label.tz is not None:
        return f"{label.tz_localize(None)} {label.tzname()}"
    return str(label)


def format_number(value: float) -> str:
    return "n/a" if np.isnan(value) else f"{value:.5g}"


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A report that reads well in a terminal and in a notebook.

    Attributes
    ----------
    title : str
    facts : dict of str to str
    tables : dict of str to DataFrame
        The figures themselves, unrounded, by caption.
    notes : list of str
    """

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def _as_text(self, table: pd.DataFrame) -> pd.DataFrame:
        def cell(column: str, value: float) -> str:
            if column == "p-value":
                return format_pvalue(value)
            return format_number(value) if isinstance(value, float) else format_label(value)

        cells = {name: [cell(name, value) for value in table[name]] for name in table.columns}
        return pd.DataFrame(cells, index=table.index)

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 1
        lines = [self.title, "=" * len(self.title)]
        lines += [f"{name + ':':<{width}} {value}" for name, value in self.facts.items()]
        for caption, table in self.tables.items():
            lines += ["", caption, self._as_text(table).to_string()]
        for note in self.notes:
            lines += ["", textwrap.fill(note, 88)]
        return "\n".join(lines)

    def __contains__(self, text: str) -> bool:
        return text in repr(self)

    def _repr_html_(self) -> str:
        escape = html.escape
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in self.facts.items()
        )
        parts = [f"<h4>{escape(self.title)}</h4><table>{facts}</table>"]
        for caption, table in self.tables.items():
            parts += [f"<p><b>{escape(caption)}</b></p>", self._as_text(table).to_html(border=0)]
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        # Notebooks would otherwise typeset whatever lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Reported:
    """Shows an object as its `summary`."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
