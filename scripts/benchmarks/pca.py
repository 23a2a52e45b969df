"""PCA of a table: what --scale costs, and the figure of very many scores."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import STREAMSVD, Bench, call, race, report, report_ratio, run


def pca(bench: Bench) -> None:
    """The rows are diamonds', repeated with a little noise."""
    diamonds = pyarrow.csv.read_csv(bench.real("matrices/diamonds-graded.csv.gz"))
    rng, peaks = np.random.default_rng(0), []
    model, scores = bench.scratch / "pca.npz", bench.scratch / "scores.parquet"
    for count in (1_000_000, 10_000_000):
        rows = diamonds.take(rng.integers(len(diamonds), size=count))
        noisy = {
            name: column
            if column.type == pa.string()
            else (column * rng.normal(1, 0.01, count)).round(3)
            for name, column in ((name, rows[name]) for name in rows.schema.names)
        }
        pyarrow.csv.write_csv(pa.table(noisy), table := bench.scratch / "diamonds.csv")

        svd = partial(
            call, *STREAMSVD, "svd", table, "--skip-text-columns", "--k", 3, "--out", model
        )
        plain, scaled = race(partial(svd, "--center"), partial(svd, "--scale"), rounds=3)
        report_ratio(f"{count:,} rows: svd --scale / --center", scaled, plain, most=1.1)
        call(*STREAMSVD, "transform", model, table, "--keep", "cut", "--residuals", "--out", scores)
        usage = run(*STREAMSVD, "plot", scores, "--color", "cut")
        report(
            f"{count:,} rows: plot, seconds", usage.seconds, f"{usage.megabytes:,.0f} MB", most=60
        )
        peaks.append(usage.megabytes)
    report("Its memory, at ten times the rows", peaks[1] / peaks[0], most=1.2)
