"""Helpers of the tests that start processes or compare stores."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
CASES = ROOT / "tests" / "cases"  # made-up files, in the forms of public data sets


def shared(name):
    if not (path := ROOT.parent / "shared" / "data" / name).exists():
        pytest.skip(f"../shared/data/{name} is absent; it is not part of the repository")
    return path


def start_python(code, *arguments, cwd=None, **variables):
    # A shell's background job ignores Ctrl-C, and so would its children.
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{code}"
    command, pipe = [sys.executable, "-c", code, *map(str, arguments)], subprocess.PIPE
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.Popen(command, cwd=cwd, env=environment, stdout=pipe, stderr=pipe, text=True)


def run_python(code, *arguments, **options):
    process = start_python(code, *arguments, **options)
    out, error = process.communicate(timeout=900)
    assert process.returncode == 0, error
    return out


def wait_until(condition, process=None):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 900
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def bits(results):
    """All that a sweep computed, without its timings."""
    policies = [results.policy(row).tolist() for row in range(len(results.runs))]
    return results.runs.drop_columns("seconds").to_pydict(), results.curves.to_pydict(), policies


def write_ratings(path):
    """MovieLens form: users 1..30 on items 1..40, with gaps."""
    rows = [(user, item) for user in range(1, 31) for item in range(1, 41) if (user * user + 3 * item) % 7]
    lines = [f"{user},{item},{(user * 7 + item * item) % 10 / 2 + 0.5},{10**9 + user + item}" for user, item in rows]
    path.write_text("\n".join(["userId,movieId,rating,timestamp", *lines, ""]))
    return path
