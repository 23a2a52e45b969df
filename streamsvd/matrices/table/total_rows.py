"""Notice a row of totals, which spreadsheets leave under a table and which would dwarf the rest."""

import re

import numpy as np

_LABEL = re.compile(rb'(?im)(?:^|[,;|\t"])((?:grand |sub-?)?totals?):?(?=[,;|\t" ]|\r?$)')


class TotalRowDetector:
    def __init__(self, labelled: bool) -> None:
        """`labelled` says that the table has text, in which a row may call itself a total."""
        self._labelled, self._label = labelled, b""
        self._sums: np.ndarray | float = 0.0
        self._last, self._count = np.zeros(0), 0

    def add(self, rows: np.ndarray, text: bytes) -> None:
        if len(rows):
            self._sums, self._last = self._sums + np.ones(len(rows)) @ rows, rows[-1]
            self._count += len(rows)
        if self._labelled and not self._label and (b"otal" in text or b"OTAL" in text):
            self._label = match[1] if (match := _LABEL.search(text)) else b""

    def finding(self) -> str | None:
        if self._label:
            return f"a row is labelled {self._label.decode()!r}"
        summed = np.isclose(self._sums - self._last, self._last, 1e-4, 0) & (self._last != 0)
        if self._count > 3 and summed.mean() > 0.5:
            return "its last row is the total of the rows above"
        return None
