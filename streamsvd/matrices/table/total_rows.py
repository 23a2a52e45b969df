"""Detect a row of totals, which spreadsheets often have and which would dominate the SVD."""

import re

import numpy as np

# "Total", "Grand total", "Subtotal" and the like, as the first word of a cell.
_TOTAL_LABEL = re.compile(rb'(?im)(?:^|[,;|\t"])((?:grand |sub-?)?totals?):?(?=[,;|\t" ]|\r?$)')


class TotalRowDetector:
    """A running check for a row that is labelled as a total, or a last row that sums the others.

    Labels are searched for only if `has_text` says that the table has a text column.
    """

    def __init__(self, has_text: bool) -> None:
        self._has_text = has_text
        self._label = b""
        self._column_sums: np.ndarray | float = 0.0
        self._last_row = np.zeros(0)
        self._row_count = 0

    def add(self, rows: np.ndarray, text: bytes) -> None:
        """Record the next chunk of the table, given its parsed rows and its raw text."""
        if len(rows):
            self._column_sums = self._column_sums + np.ones(len(rows)) @ rows
            self._last_row = rows[-1]
            self._row_count += len(rows)
        # The substring tests are much cheaper than the regular expression.
        if self._has_text and not self._label and (b"otal" in text or b"OTAL" in text):
            match = _TOTAL_LABEL.search(text)
            self._label = match[1] if match else b""

    def evidence(self) -> str | None:
        """Return a clause for a warning if the table seems to have a row of totals, or else None.

        The last row counts as a total if more than half of its values are non-zero and equal the
        sums of their columns, over at least three rows above.
        """
        if self._label:
            return f"a row is labelled {self._label.decode()!r}"
        sums_above = self._column_sums - self._last_row
        is_sum = np.isclose(sums_above, self._last_row, rtol=1e-4, atol=0) & (self._last_row != 0)
        if self._row_count > 3 and is_sum.mean() > 0.5:
            return "its last row is the total of the rows above"
        return None
