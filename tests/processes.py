"""The command line as a process of its own, and the processes that it starts."""

import contextlib
import json
import sys
import time
from pathlib import Path

import psutil

from tests.small import SMALL

ROOT = Path(__file__).parents[1]
DMIMO = [sys.executable, str(ROOT / "runner.py")]


def settings(changes=None):
    """The small scenario as `--set` options."""
    return [f"--set={key}={json.dumps(value)}" for key, value in (SMALL | (changes or {})).items()]


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.05)


def running(processes):
    alive = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive
