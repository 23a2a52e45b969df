"""A program that times `truncated_svd` with its default tolerance, for `defaults.py`.

PYTHONPATH chooses the version of streamsvd. Each line of standard input names a pickle of
`(rows, k, center)`. The call is repeated for at least 0.1 s, and its best time is printed.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path

from streamsvd.jit.kernel import always_compile  # This path works in release 0.3.0 too.

from streamsvd import truncated_svd

if __name__ == "__main__":
    always_compile()
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        rows, k, center = pickle.loads(Path(line.strip()).read_bytes())
        times: list[float] = []
        while sum(times) < 0.1:
            start = time.perf_counter()
            truncated_svd(rows, k, center)
            times.append(time.perf_counter() - start)
        print(min(times), flush=True)
