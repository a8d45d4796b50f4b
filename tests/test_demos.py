"""Each demo asserts its own numbers. Here they run as a user runs them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).resolve().parents[1] / "demos").glob("*.py"))


@pytest.mark.serial
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("demo", DEMOS, ids=[demo.stem for demo in DEMOS])
def test_demo(demo, ranks, tmp_path):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    # The launcher has a limit of its own, so that it ends its ranks before it is killed.
    done = subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, str(demo)],
        cwd=tmp_path,
        env=os.environ | {"MPIEXEC_TIMEOUT": "180", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    lines = done.stdout.splitlines()
    assert any("[" in line for line in lines), "an interval is printed"
    assert len(set(lines)) == len(lines), "one rank prints"
    assert {f"Wrote {file.name}" for file in tmp_path.glob("*.png")} == {s for s in lines if s.startswith("Wrote ")}
