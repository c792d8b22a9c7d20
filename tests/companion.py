"""Compiles flowgraphs with grcc, and runs what it writes."""

import atexit
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from support import ROOT, process

# One for all the tests: without its cache of the blocks' YAML, grcc takes seconds longer.
_HOME = tempfile.TemporaryDirectory()
atexit.register(_HOME.cleanup)


def compiled(flowgraph, python=sys.executable, blocks=ROOT / "grc", **environment):
    """grcc exits 0 on some faults, so the script itself is the evidence."""
    environment = os.environ | {"HOME": _HOME.name, "GRC_BLOCKS_PATH": str(blocks)} | environment
    done = process(python, shutil.which("grcc"), "-o", ".", flowgraph, env=environment)
    script = Path(Path(flowgraph).stem + ".py")
    assert script.exists(), done.out + done.err
    return script


def printed_count(done):
    """(errors, bits), as a BER sink prints them."""
    assert done.status == 0, done.err
    found = re.search(r"([\d,]+) errors? in ([\d,]+) bits", done.out)
    return tuple(int(number.replace(",", "")) for number in found.groups())
