"""Measure streamsvd beside its peers. Run nothing else meanwhile.

python scripts/bench.py [NAME...] [--data FOLDER] [--scratch FOLDER]
"""

import argparse
import os
from pathlib import Path

# Some machines name an older kernel here, which would slow every tool that uses BLAS.
os.environ.pop("OPENBLAS_CORETYPE", None)

from benchmarks import (
    building,
    defaults,
    dense,
    first_run,
    paper_scale,
    pca,
    random_shapes,
    reading,
    release,
    shapes,
    streams,
    svd,
)
from benchmarks.measuring import Bench, Missing
from streamsvd.experiment.tables import describe_machine
from streamsvd.runtime.jit import always_compile

USUAL = (
    defaults.vector_angles,
    *(shapes.shapes, shapes.svd_command, svd.svd_accuracy, svd.svd_one_pass, svd.images, svd.aimed),
    *(streams.one_pass_coresets, streams.one_pass_estimates, streams.one_pass_cost),
    *(streams.document_stream, streams.drift, pca.pca),
    *(building.lbzip2, building.build, building.scale, building.words),
    *(reading.documents, reading.matrix_market, first_run.first_run),
    *(dense.project, dense.stream, dense.exactness, dense.csv, dense.endless, paper_scale.shape),
)
LONG = (
    random_shapes.random_shapes,
    defaults.default_calls,
    svd.svd_memory,
    streams.endless_documents,
    paper_scale.paper_scale,
    release.release,
)
BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (*USUAL, *LONG)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; by default all but the last six"
    )
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real data")
    parser.add_argument("--scratch", type=Path, default=Path("data/bench"))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    always_compile()
    print(describe_machine())
    for benchmark in [BENCHMARKS[name] for name in arguments.names] or USUAL:
        print(f"\n# {benchmark.__name__}", flush=True)
        try:
            benchmark(Bench(arguments.data.resolve(), arguments.scratch.resolve()))
        except Missing as absence:
            print(f"Not run: {absence}. Real data is looked for under --data.")


if __name__ == "__main__":
    main()
