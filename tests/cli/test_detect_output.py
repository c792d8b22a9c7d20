"""The output survives Ctrl-C and a second writer."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import io

from array_files import save
from onebitprq.files.outputs import row_writer
from support import burst, python

EMPTY = np.empty((0, 2), np.uint8)

# Saving outlasts the command's deadline, and Ctrl-C comes in the middle of it.
SLOW_SAVE = """
import os, signal, sys, time
from scipy import io
from onebitprq import cli
from onebitprq.cli import detect, interrupts

def savemat(*arguments, real=io.savemat):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(1.5)
    real(*arguments)

def stopped(*arguments, real=detect._frames):
    yield from real(*arguments)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(9)

io.savemat, interrupts._SECONDS_TO_FINISH = savemat, 1
if {early}:
    detect._frames = stopped
sys.argv[1:] = "detect saved.npz --out bits.mat --detector zf --backend numpy --json".split()
sys.exit(cli.main())
"""


@pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C there")
@pytest.mark.parametrize("early", [False, True])
def test_ctrl_c_waits_for_a_mat_file_and_says_so(early):
    r, link, _ = burst()
    save("npz", samples=r, csi=link.csi, thresholds=link.thresholds, snr_db=10, order=16)
    done = python(SLOW_SAVE.format(early=early))
    report = json.loads(done.out)
    assert (done.status, report["complete"]) == (130, not early)
    assert "interrupted; saving bits.mat first" in done.err
    assert io.loadmat("bits.mat")["bits"].size == report["bits"] == 400


def test_two_writers_of_one_path_keep_their_rows_apart():
    path = Path("bits.npy")
    with row_writer(path, "bits", EMPTY) as write_outer:
        write_outer(np.ones((3, 2)))
        with row_writer(path, "bits", EMPTY) as write_inner:
            write_inner(np.zeros((5, 2)))
        np.testing.assert_array_equal(np.load(path), np.zeros((5, 2)))
    np.testing.assert_array_equal(np.load(path), np.ones((3, 2)))
    assert os.listdir() == ["bits.npy"]
