"""Running code in a new Python process."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

PATHS = [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, PATHS)), "MPLBACKEND": "Agg"}


def command(code):
    return [sys.executable, "-c", textwrap.dedent(code)]


def run(code, cwd=None, **variables):
    """Return what the code printed, to both streams."""
    done = subprocess.run(
        command(code),
        cwd=cwd,
        env=ENVIRONMENT | variables,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr
