"""Turn Arrow's columns into rows."""

from typing import Any

import numpy as np
import pyarrow as pa


def as_rows(table: Any) -> np.ndarray:
    """A table or batch of numeric columns as a float64 array, with NaN for each null."""
    floats = pa.schema([(name, pa.float64()) for name in table.schema.names])
    table = table if table.schema.types == floats.types else table.cast(floats, safe=False)
    rows, first = np.empty(table.shape), 0
    for batch in table.to_batches() if hasattr(table, "to_batches") else [table]:
        if len(batch):
            rows[first : first + len(batch)] = batch.to_tensor(null_to_nan=True, row_major=False)
            first += len(batch)
    return rows
