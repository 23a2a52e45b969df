"""Convert Arrow's columnar data to a NumPy array of rows."""

import numpy as np
import pyarrow as pa


def to_float_array(table: "pa.Table | pa.RecordBatch") -> np.ndarray:
    """Return numeric Arrow columns as a C-contiguous float64 array, with NaN for each null."""
    float_schema = pa.schema([(name, pa.float64()) for name in table.schema.names])
    if table.schema.types != float_schema.types:
        table = table.cast(float_schema, safe=False)
    rows = np.empty(table.shape)
    batches = table.to_batches() if isinstance(table, pa.Table) else [table]
    start = 0
    for batch in batches:
        if len(batch):
            rows[start : start + len(batch)] = batch.to_tensor(null_to_nan=True, row_major=False)
            start += len(batch)
    return rows
