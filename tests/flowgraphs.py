"""Feeds blocks from stock vector sources, and collects what comes out."""

import contextlib
from typing import NamedTuple

import numpy as np
import pmt
import pytest

import onebitprq as ob
from gnuradio import blocks, gr
from onebitprq.blocks.runtime import ownership

TIMEOUT = 60


class Stream(NamedTuple):
    items: np.ndarray
    tags: list  # (offset, key, value)

    def tagged(self, key):
        return [(offset, value) for offset, name, value in self.tags if name == key]


def link_tags(link, offset=0, **more):
    values = {"csi": link.csi, "thresholds": link.thresholds, "noise_var": link.noise_var}
    return [(offset, key, value) for key, value in (values | more).items() if value is not None]


def _pmt(value):
    if isinstance(value, np.ndarray):
        return pmt.init_c32vector(value.size, value.ravel().tolist())
    return value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)


def source(items, tags=(), repeat=False):
    items = np.asarray(items, np.complex64)
    made = [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), _pmt(value), pmt.PMT_F))
        for offset, key, value in tags
    ]
    return blocks.vector_source_c(items.ravel().tolist(), repeat, items.shape[1], made)


class Tap:
    """A vector sink on one of our blocks' outputs."""

    def __init__(self, tb, block, output=0):
        item = list(block.out_sig())[output]
        self._width = item.shape[0]
        kind = blocks.vector_sink_c if item.base == np.complex64 else blocks.vector_sink_f
        self._sink, self._type = kind(self._width), item.base
        tb.connect((block, output), self._sink)

    def stream(self):
        tags = [(x.offset, str(x.key), pmt.to_python(x.value)) for x in self._sink.tags()]
        items = np.array(self._sink.data(), self._type).reshape(-1, self._width)
        return Stream(items, sorted(tags, key=lambda tag: tag[:2]))


def run(tb, chunk=None):
    """`chunk` is set block by block: GNU Radio overrides a top block's limit."""
    for block in ownership.blocks_in(tb) if chunk else ():
        block.set_max_noutput_items(chunk)
    ob.run(tb, timeout=TIMEOUT)


def through(block, *inputs, chunk=None, outputs=1):
    """Each input is (items, tags). Returns a Stream for each output, or for the only one."""
    tb = gr.top_block()
    for number, stream in enumerate(inputs):
        tb.connect(source(*stream), (block, number))
    taps = [Tap(tb, block, output) for output in range(outputs)]
    run(tb, chunk)
    streams = [tap.stream() for tap in taps]
    return streams[0] if outputs == 1 else streams


class Chain:
    """The five blocks, with a tap on each output."""

    def __init__(self, antennas=32, users=2, order=16, redraw=True, **settings):
        size = {"num_antennas": antennas, "num_users": users}
        self.tb = tb = gr.top_block()
        self.source = ob.rayleigh_source(**size, order=order, **settings)
        self.comparators = ob.prq_comparator_bank(**size, redraw=redraw)
        self.equalizer = ob.bnd_equalizer(**size, order=order)
        self.decider = ob.ncd_decider(**size, order=order)
        self.ber = ob.ber_sink(num_users=users, order=order)
        tb.connect(self.source, self.comparators, self.equalizer, (self.decider, 1))
        tb.connect(self.comparators, self.decider, self.ber)
        tb.connect((self.source, 1), (self.ber, 1))
        ports = [(self.source, 0), (self.source, 1), (self.comparators, 0), (self.decider, 0)]
        self._taps = [Tap(tb, *port) for port in ports]

    def run(self, chunk=None):
        run(self.tb, chunk)
        self.y, self.sent, self.r, self.decided = (tap.stream() for tap in self._taps)
        return self


@contextlib.contextmanager
def warns(kind, **figures):
    """Expects a diagnostic of this class that has these figures, among others."""
    with pytest.warns(kind) as caught:
        yield caught
    given = [each.message.figures for each in caught if each.category is kind]
    assert any(figures.items() <= each.items() for each in given), given


def assert_same_tags(first, second):
    assert [tag[:2] for tag in first] == [tag[:2] for tag in second]
    for (_, _, one), (_, _, other) in zip(first, second, strict=True):
        np.testing.assert_array_equal(np.ravel(one), np.ravel(other))
