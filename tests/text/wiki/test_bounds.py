import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_fuzzing_finds_no_index_out_of_bounds(tmp_path):
    checked = {
        **os.environ,
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NUMBA_OPT": "1",
    }
    command = [sys.executable, "-P", Path(__file__).with_name("fuzz.py")]
    result = subprocess.run(command, env=checked, capture_output=True, text=True)
    assert result.stdout == "passed\n", result.stderr
