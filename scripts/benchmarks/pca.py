"""A benchmark of PCA on a large table: the cost of `--scale`, and of plotting the scores."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import (
    STREAMSVD,
    Workspace,
    median_seconds,
    report,
    report_ratio,
    run_monitored,
    run_quietly,
)


def pca(workspace: Workspace) -> None:
    """Measure `svd` and `plot` on the diamonds table, resampled to one and ten million rows."""
    diamonds = pyarrow.csv.read_csv(workspace.data_path("matrices/diamonds-graded.csv.gz"))
    table = workspace.scratch / "diamonds.csv"
    model = workspace.scratch / "pca.npz"
    scores = workspace.scratch / "scores.parquet"
    svd = [*STREAMSVD, "svd", table, "--skip-text-columns", "--k", 3, "--out", model]
    transform = [*STREAMSVD, "transform", model, table, "--keep", "cut", "--residuals"]

    rng = np.random.default_rng(0)
    peaks = []
    for count in (1_000_000, 10_000_000):
        pyarrow.csv.write_csv(_resample_with_noise(diamonds, count, rng), table)
        centered, scaled = median_seconds(
            partial(run_quietly, *svd, "--center"), partial(run_quietly, *svd, "--scale"), rounds=3
        )
        report_ratio(f"{count:,} rows: svd --scale / --center", scaled, centered, at_most=1.1)

        run_quietly(*transform, "--out", scores)
        usage = run_monitored(*STREAMSVD, "plot", scores, "--color", "cut")
        memory = f"{usage.megabytes:,.0f} MB"
        report(f"{count:,} rows: plot, seconds", usage.seconds, memory, at_most=60)
        peaks.append(usage.megabytes)
    report("Its memory, at ten times the rows", peaks[1] / peaks[0], at_most=1.2)


def _resample_with_noise(table: pa.Table, count: int, rng: np.random.Generator) -> pa.Table:
    """Return `count` rows drawn with replacement, with 1% Gaussian noise on every number."""
    sample = table.take(rng.integers(len(table), size=count))
    columns = {}
    for name in sample.schema.names:
        column = sample[name]
        if column.type != pa.string():
            column = (column * rng.normal(1, 0.01, count)).round(3)
        columns[name] = column
    return pa.table(columns)
