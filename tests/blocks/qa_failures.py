"""Bad input ends a flowgraph with an error. It never hangs, crashes or exits 0."""

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Tap, link_tags, run, source, through
from gnuradio import blocks, gr
from support import burst, python

SIZE = {"num_antennas": 32, "num_users": 2}
R, LINK, SENT = burst()


def with_value(items, row, value):
    changed = items.copy()
    changed[row, 1] = value
    return changed


@pytest.mark.parametrize("block", ["bnd_equalizer", "mimo_detector"])
@pytest.mark.parametrize(
    ("items", "tags", "item", "cause"),
    [
        (R, link_tags(LINK, csi=None), 0, "no csi tag"),
        (R, link_tags(LINK, noise_var=None), 0, "no noise_var tag"),
        (R, link_tags(LINK) + link_tags(LINK, 20, csi=LINK.csi[1:]), 20, "csi tag has 62 values"),
        (R, link_tags(LINK, csi=with_value(LINK.csi, 3, np.inf)), 0, "csi holds .*inf"),
        (R, link_tags(LINK, csi="H"), 0, "csi tag holds"),
        (R, link_tags(LINK, thresholds=np.zeros(3)), 0, "thresholds tag has 3 values"),
        (R, [*link_tags(LINK), (9, "noise_var", 0.0)], 9, "noise_var tag is 0.0"),
        (R, link_tags(LINK, noise_var=float("nan")), 0, "noise_var tag is nan"),
        (R, link_tags(LINK, order=64), 0, "order tag is 64 and this block's order is 16"),
        (R, link_tags(LINK, order=32), 0, "square QAM"),
        (R, link_tags(LINK, frame_len=4, num_pilots=4), 0, "leave no data"),
        (with_value(R, 31, 0.5), link_tags(LINK), 31, "±1±1j"),
        (with_value(R, 12, np.nan), link_tags(LINK), 12, "nan"),
    ],
)
def test_the_error_names_the_block_the_item_and_the_cause(block, items, tags, item, cause):
    tb, detector = gr.top_block(), getattr(ob, block)(**SIZE)
    tb.connect(source(items, tags, repeat=True), detector)
    tap = Tap(tb, detector)
    with pytest.raises(ob.BlockError, match=f"{block}: item {item}: .*{cause}"):
        run(tb)
    assert len(tap.stream().items) == item


def test_the_other_blocks_refuse_what_is_not_finite():
    cases = [
        (ob.prq_comparator_bank(**SIZE, variance=1), [(with_value(R, 5, np.inf),)], 1),
        (ob.mimo_channel(**SIZE), [(with_value(SENT, 5, np.nan),)], 1),
        (ob.ncd_decider(**SIZE), [(R, link_tags(LINK)), (with_value(SENT, 5, np.nan),)], 1),
        (ob.ber_sink(num_users=2), [(with_value(SENT, 5, np.nan),), (SENT,)], 0),
    ]
    for block, inputs, outputs in cases:
        with pytest.raises(ob.BlockError, match=r"item 5: .*NaN and infinite"):
            through(block, *inputs, outputs=outputs)


def test_sent_symbols_of_another_order_are_refused():
    with pytest.raises(ob.BlockError, match="no point of unit-power 64-QAM"):
        through(ob.ber_sink(num_users=2, order=64), (SENT,), (SENT,), outputs=0)


@pytest.mark.parametrize("skipped", [1, 100])
def test_misaligned_inputs_are_found(skipped):
    tb, origin, ber = gr.top_block(), ob.rayleigh_source(**SIZE), ob.ber_sink(num_users=2)
    tb.connect(origin, ob.prq_comparator_bank(**SIZE), ob.bnd_equalizer(**SIZE), ber)
    tb.connect((origin, 1), blocks.skiphead(16, skipped), (ber, 1))
    with pytest.raises(ob.BlockError, match=r"ber_sink: .*misaligned"):
        run(tb)


@pytest.mark.parametrize("lost", [1, 10])
def test_estimates_that_slip_among_short_frames_are_found_where_they_do(lost):
    tb, origin = gr.top_block(), ob.rayleigh_source(**SIZE, frame_len=10)
    comparators, decider = ob.prq_comparator_bank(**SIZE), ob.ncd_decider(**SIZE)
    splitter = blocks.stream_demux(16, [3000, lost, 10**6])
    joiner = blocks.stream_mux(16, [3000, 10**6])
    tb.connect(origin, comparators, decider, blocks.null_sink(16))
    tb.connect(comparators, ob.bnd_equalizer(**SIZE), splitter, joiner, (decider, 1))
    tb.connect((splitter, 1), blocks.null_sink(16))
    tb.connect((splitter, 2), (joiner, 1))
    with pytest.raises(ob.BlockError, match=r"ncd_decider: item 30[01]\d: .*misaligned"):
        run(tb)


def test_an_error_also_stops_branches_that_it_does_not_reach():
    tb = gr.top_block()
    no_csi = source(R, link_tags(LINK, csi=None), repeat=True)
    tb.connect(no_csi, ob.bnd_equalizer(**SIZE), blocks.null_sink(16))
    tb.connect(blocks.null_source(8), blocks.throttle(8, 1000), blocks.null_sink(8))
    with pytest.raises(ob.BlockError):
        run(tb)


@pytest.mark.parametrize(
    ("block", "arguments"),
    [
        ("rayleigh_source", {"order": 8}),
        ("rayleigh_source", {"snr_db": float("nan")}),
        ("rayleigh_source", {"frame_len": 10**12}),
        ("prq_comparator_bank", {"quantizer": "pqr"}),
        ("bnd_equalizer", {"num_antennas": 10**7}),
        ("ncd_decider", {"list_size": 10**9}),
        ("mimo_detector", {"num_users": 10**5}),
        ("linear_equalizer", {"method": "bnd"}),
        ("channel_estimator", {"num_pilots": 10**8}),
        ("link_tagger", {"noise_var": -1}),
    ],
)
def test_a_bad_argument_is_named_at_once(block, arguments):
    with pytest.raises(ob.InputError, match=f"is '?{next(iter(arguments.values()))}"):
        getattr(ob, block)(**arguments)


FAILING = """
import sys
from gnuradio import blocks, gr, onebitprq
tb, no_csi = gr.top_block(), onebitprq.link_tagger(noise_var=1)
tb.connect(blocks.null_source(1024), no_csi, onebitprq.bnd_equalizer(), blocks.null_sink(32))
tb.run()
"""


@pytest.mark.parametrize(("ending", "status"), [("", 1), ("sys.exit(7)", 7), ("sys.exit(0)", 0)])
def test_a_script_that_never_asks_exits_1_unless_it_chooses_a_status(ending, status):
    done = python(FAILING + ending)
    assert done.status == status
    assert "bnd_equalizer: item 0" in done.err


def test_five_hundred_flowgraphs_neither_crash_nor_grow():
    done = python("""
import gc, re
from gnuradio import gr
import onebitprq as ob

for count in range(1, 501):
    tb, source, ber = gr.top_block(), ob.rayleigh_source(num_frames=1), ob.ber_sink()
    tb.connect(source, ob.prq_comparator_bank(), ob.bnd_equalizer(), ber)  # held by nothing else
    tb.connect((source, 1), (ber, 1))
    if count % 100 == 0:
        gc.collect()
        print(re.search(r"VmRSS:\\s*(\\d+)", open("/proc/self/status").read())[1])
    ob.run(tb)
    assert ber.result().vectors == 100
""")
    assert done.status == 0, done.err
    kilobytes = [int(line) for line in done.out.split()]
    assert kilobytes[-1] - kilobytes[0] < 20_000
