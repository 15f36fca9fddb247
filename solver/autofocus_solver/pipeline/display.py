"""Figures under headings, as text for a terminal and as a table for a notebook."""

from abc import abstractmethod
from collections.abc import Iterable
from html import escape

import numpy as np
from pydantic import BaseModel, ConfigDict


class Readable(BaseModel):
    model_config = ConfigDict(frozen=True)

    @abstractmethod
    def lines(self) -> list[tuple[str, str]]:
        """The figures as (heading, text), without the warnings."""

    def _all_lines(self) -> list[tuple[str, str]]:
        return [*self.lines(), *(("Warning", warning) for warning in getattr(self, "warnings", ()))]

    def __str__(self) -> str:
        return "\n".join(f"{heading:<21}{text}" for heading, text in self._all_lines())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_table(self._all_lines())


def html_table(lines: Iterable[tuple[str, str]]) -> str:
    """The classes keep a notebook from reading dollar signs as mathematics."""
    left = 'style="text-align:left"'
    rows = (f"<tr><th {left}>{escape(heading)}</th><td {left}>{escape(text)}</td></tr>" for heading, text in lines)
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def with_prefix(value: float, unit: str, digits: int = 4) -> str:
    power = int(np.clip(np.floor(np.log10(value) / 3), -2, 4)) if value > 0 else 0
    return f"{float(f'{value / 1000**power:.{digits}g}'):g} {('µ', 'm', '', 'k', 'M', 'G', 'T')[power + 2]}{unit}"
