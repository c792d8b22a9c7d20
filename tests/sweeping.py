"""Settings as flags, and a Dask cluster on this machine."""

import json
import os
import subprocess
import sys
from pathlib import Path

from support import background, wait_until

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def flags_of(settings):
    """True stands for a flag without a value, and None for no flag."""
    flags = {f"--{name.replace('_', '-')}": x for name, x in settings.items() if x is not None}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]


def dask(*arguments, package=None, **environment):
    """A Dask process. `package` is code that takes the place of onebitprq there."""
    if package:
        folder = Path(f"packages-of-{arguments[0]}").absolute()
        folder.mkdir()
        (folder / "onebitprq.py").write_text(package)
        environment["PYTHONPATH"] = str(folder)
    environment = os.environ | environment
    words = sys.executable, "-m", "dask", *arguments, *LOCAL
    return background(*words, env=environment, stderr=subprocess.DEVNULL)


def address_in(file):
    wait_until(lambda: file.exists() and "}" in file.read_text())
    return json.loads(file.read_text())["address"]


def dask_worker(scheduler, package=None):
    return dask("worker", scheduler, "--nthreads", 1, "--no-nanny", package=package)
