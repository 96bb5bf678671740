import subprocess
import sys

import pytest


@pytest.mark.slow
def test_heavy_libraries_wait_until_they_are_used():
    code = "import sys; from glmr import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    heavy = {
        "matplotlib",
        "formulaic",
        "narwhals",
        "tabulate",
        "tqdm",
        "dask",
        "scipy.stats",
        "scipy.optimize",
    }
    assert heavy & set(loaded) == set()
