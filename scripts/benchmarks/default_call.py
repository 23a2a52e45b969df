"""Run in a process of either version: time the default call on each file that is named to it."""

import pickle
import sys
import time
import warnings
from pathlib import Path

from streamsvd import truncated_svd
from streamsvd.runtime.jit import always_compile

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
