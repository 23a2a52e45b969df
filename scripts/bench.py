"""Benchmark streamsvd against other tools. Keep the machine otherwise idle while this runs.

python scripts/bench.py [NAME...] [--data FOLDER] [--scratch FOLDER]
"""

import argparse
import os
from pathlib import Path

# Some machines set this variable to an older processor, which would slow every tool that uses BLAS.
# It must be removed before NumPy is imported.
os.environ.pop("OPENBLAS_CORETYPE", None)

from benchmarks import (
    building,
    defaults,
    dense,
    drift_log,
    first_run,
    lazy,
    paper_scale,
    pca,
    random_shapes,
    reading,
    release,
    shapes,
    soak,
    soak_feeds,
    streams,
    svd,
)
from benchmarks.measuring import MissingPrerequisite, Workspace
from streamsvd.experiment.tables import describe_machine
from streamsvd.runtime.jit import always_compile

# The benchmarks that run, in this order, when none is named.
DEFAULT_BENCHMARKS = (
    defaults.vector_angles,
    shapes.shapes,
    shapes.svd_command,
    svd.svd_accuracy,
    svd.svd_one_pass,
    svd.images,
    svd.aimed,
    streams.one_pass_coresets,
    streams.one_pass_estimates,
    streams.one_pass_cost,
    streams.document_stream,
    streams.drift,
    drift_log.drift_log,
    pca.pca,
    building.lbzip2,
    building.build,
    building.scale,
    building.words,
    reading.documents,
    reading.matrix_market,
    soak_feeds.bad_rows,
    first_run.first_run,
    dense.project,
    dense.stream,
    dense.exactness,
    dense.csv,
    dense.endless,
    paper_scale.shape,
)
# The benchmarks that take so long that they run only when named.
LONG_BENCHMARKS = (
    random_shapes.random_shapes,
    defaults.default_calls,
    svd.svd_memory,
    lazy.lazy_inputs,
    lazy.lazy,
    lazy.lazy_ours,
    streams.endless_documents,
    soak.soak,
    paper_scale.paper_scale,
    release.release,
)
# A benchmark's name on the command line, and in docs/benchmarks.md, is that of its function.
BENCHMARKS = {function.__name__: function for function in (*DEFAULT_BENCHMARKS, *LONG_BENCHMARKS)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"benchmarks to run, from: {', '.join(BENCHMARKS)} "
        f"(default: all but the last {len(LONG_BENCHMARKS)}, which are slow)",
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        help="folder of the real data sets (default: %(default)s)",
    )
    parser.add_argument(
        "--scratch",
        type=Path,
        default=Path("data/bench"),
        help="folder for generated inputs, cached results and figures (default: %(default)s)",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    always_compile()
    print(describe_machine())
    workspace = Workspace(arguments.data.resolve(), arguments.scratch.resolve())
    named = [BENCHMARKS[name] for name in arguments.names]
    for benchmark in named or DEFAULT_BENCHMARKS:
        print(f"\n# {benchmark.__name__}", flush=True)
        try:
            benchmark(workspace)
        except MissingPrerequisite as error:
            print(f"Not run: {error}. Real data is looked for under --data.")


if __name__ == "__main__":
    main()
