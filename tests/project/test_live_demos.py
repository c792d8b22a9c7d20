"""Drives each live demo's controls, and reads what its window shows."""

import os
import re

import pytest
import yaml

from companion import compiled
from support import ROOT, python

OPEN = """
import time
from PyQt5 import Qt
from gnuradio import blocks
from {name} import {name} as demo, snippets_main_after_init

application, tb = Qt.QApplication([]), demo()
snippets_main_after_init(tb)

def wait_for(condition):
    while not condition():
        application.processEvents()
        time.sleep(0.01)

def count(frames):
    wait_for(lambda: tb.ber.result().frames >= frames)
    return tb.ber.result()

def change(setter, value):
    before = tb.ber.result().frames
    setter(value)
    wait_for(lambda: tb.ber.result().frames < before)
"""


def drive(name, steps):
    compiled(ROOT / f"examples/{name}.grc")
    script = OPEN.format(name=name) + steps + "tb.stop(); tb.wait()"
    done = python(script, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})
    assert done.status == 0, done.err
    return [line.removeprefix("> ") for line in done.out.splitlines() if line.startswith("> ")]


def test_the_live_demos_count_and_plot_follow_its_buttons():
    steps = """
import numpy as np
red = blocks.vector_sink_c()
tb.connect((tb.marker, 1), red)

def show():
    count(400)
    for _ in range(2):  # the first empties the buffers of what came before the change
        red.reset()
        wait_for(lambda: len(red.data()) > 20_000)
    print(">", count(400).ber, np.mean(np.abs(red.data()) < 9), tb.caption)

tb.start()
show()
change(tb.set_quantizer, "prq")
show()
change(tb.set_detector_name, "bzf")
show()
"""
    ztq, prq, bzf = (line.split(maxsplit=2) for line in drive("live_demo", steps))
    assert float(prq[0]) < min(float(ztq[0]), float(bzf[0])) / 50
    assert float(prq[1]) < 0.01
    for ber, red_share, _ in (ztq, bzf):  # a wrong symbol has one to six wrong bits
        assert 2 * float(ber) < float(red_share) < 7 * float(ber)
    assert prq[2].startswith("Estimates by BND")
    assert bzf[2].startswith("Estimates by BZF")


def test_the_live_receivers_estimates_follow_its_sliders():
    steps = """
def show():
    count(8)
    print(">", tb.monitor.table())

tb.start()
show()
change(tb.set_adc_bits, 3)
count(8)
change(tb.set_snr_db, 0)
count(8)
change(tb.set_offset_percent, -6)
show()
print(">", *tb.monitor.frame()["delay_profile"][:5])
"""
    *tables, profile = drive("live_receiver", steps)
    for table, wanted in zip(tables, ([10, 4, -2], [0, -6, 3]), strict=True):
        cells = [float(x) for x in re.findall(r">([-+.\d]+) (?:dB|%)<", table)]
        assert cells[::2] == wanted
        assert cells[1] == pytest.approx(wanted[0], abs=2)
        assert cells[3::2] == pytest.approx(wanted[1:], abs=0.5)
        assert "is trusted" in table
    powers = [10 ** (x / 10) for x in (0, -3, -12, -6, -15)]
    shares = [x / sum(powers) for x in powers]
    assert [float(x) for x in profile.split()] == pytest.approx(shares, abs=0.1)


def test_no_example_holds_a_throttle_that_some_release_deprecates_or_lacks():
    for path in ROOT.glob("examples/*.grc"):
        ids = {block["id"] for block in yaml.safe_load(path.read_text())["blocks"]}
        assert not ids & {"blocks_throttle", "blocks_throttle2"}, path.name
