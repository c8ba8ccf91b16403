import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_mutated_inputs_give_a_result_or_a_clean_refusal():
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("fuzz.py"), "2000"],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # threads would use up the address space
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
