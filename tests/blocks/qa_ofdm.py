import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Tap, link_tags, run, source, through, warns
from gnuradio import blocks, digital, fft, gr
from onebitprq import diagnostics
from support import bit_errors, command

GRID = ob.Ofdm(32, 8, [*range(-10, 0), *range(1, 11)], [-12, 12], [1, -1])
FLAGS = "--fft-len 32 --cp-len 8 --carriers -10:-1 1:10 --pilot-carriers -12 12 "
FLAGS += "--pilot-symbols 1 -1 --antennas 24 --users 2 --json"
SIZE = {"num_antennas": 24, "num_users": 2}
rng = np.random.default_rng(0)
DATA = rng.choice(ob.qam_points(16), (40, 20, 2))
TAPS = rng.normal(size=(3, 24, 2, 2)) @ [1, 1j] / np.sqrt(6)
X = GRID.modulate(DATA)
Y = sum(np.pad(X, ((d, 0), (0, 0)))[: len(X)] @ tap.T for d, tap in enumerate(TAPS))
R, LINK = ob.quantize(Y), ob.LinkState(TAPS.astype(np.complex64), None, 0.125)


class Link:
    def __init__(self, detector, sync=False, adc_bits=1, **settings):
        self.tb = tb = gr.top_block()
        self.source = ob.rayleigh_source(**SIZE, ofdm=GRID, **{"num_frames": 4} | settings)
        comparators = ob.prq_comparator_bank(**SIZE, adc_bits=adc_bits)
        self.ber = ob.ber_sink(num_users=2, sync=sync)
        tb.connect(self.source, comparators, detector, self.ber)
        tb.connect((self.source, 1), (self.ber, 1))
        self.y, self.r = Tap(tb, self.source), Tap(tb, comparators)


@pytest.mark.parametrize("chunk", [None, 7])
def test_the_modulator_equals_the_stock_blocks(chunk):
    grid, data = ob.Ofdm(16, 4), DATA.reshape(-1, 1)[:160]
    tb, stock = gr.top_block(), blocks.vector_sink_c()
    stages = blocks.stream_to_vector(8, 16), fft.fft_vcc(16, False, [])
    feed, prefixer = source(data), digital.ofdm_cyclic_prefixer(16, 20)
    tb.connect(feed, *stages, prefixer, stock)
    tb.run()
    made = through(
        ob.ofdm_modulator(num_users=1, ofdm=grid), (data, [(35, "mine", 1)]), chunk=chunk
    )
    np.testing.assert_allclose(made.items.ravel(), np.array(stock.data()) / 4, atol=1e-5)
    assert (made.tagged("mine"), made.tagged("fft_len")) == ([(40, 1)], [(0, 16)])


def test_the_modulator_warns_of_a_part_of_a_symbol():
    with warns(diagnostics.SkippedItems, items=5):
        through(ob.ofdm_modulator(num_users=2, ofdm=GRID), (DATA.reshape(-1, 2)[:25],))


@pytest.mark.parametrize("chunk", [None, 7])
@pytest.mark.parametrize("framing", [{}, {"frame_len": 400, "num_pilots": 80}])
def test_detectors_give_what_the_arrays_do(framing, chunk):
    tags = [*link_tags(LINK, **framing), (125, "mine", 1)]
    kept = np.arange(40) % 10 >= (2 if framing else 0)
    block = ob.mimo_detector(**SIZE, ofdm=GRID, soft=True)
    decided, llrs = through(block, (R, tags), outputs=2, chunk=chunk)
    wanted = ob.detect(R, LINK, 16, "ep", ofdm=GRID)[kept].reshape(-1, 2)
    np.testing.assert_allclose(decided.items, wanted, atol=1e-6)
    wanted = ob.llrs(R, LINK, 16, detector="ep", ofdm=GRID)[kept].reshape(-1, 8)
    np.testing.assert_allclose(llrs.items, wanted, rtol=1e-3, atol=1e-3)
    assert llrs.tagged("mine") == [(20 if framing else 60, 1)]
    assert decided.tagged("frame_len") == [(160 * n, 160) for n in range(4) if framing]


def test_a_tagger_describes_bare_samples():
    tagger = ob.link_tagger(**SIZE, csi=TAPS, noise_var=0.125, ofdm=GRID, frame_len=200)
    equalizer, tb = ob.linear_equalizer(**SIZE, ofdm=GRID), gr.top_block()
    tb.connect(source(R[:-3]), tagger, equalizer)
    tap = Tap(tb, equalizer)
    with warns(diagnostics.SkippedItems, items=37):
        run(tb)
    wanted = ob.equalize(R, LINK, method="bzf", ofdm=GRID)[:-1].reshape(-1, 2)
    np.testing.assert_allclose(tap.stream().items, wanted, atol=1e-5)


def test_your_own_symbols_cross_a_multipath_channel():
    tb, feed, sink = gr.top_block(), source(DATA.reshape(-1, 2)), ob.ber_sink(num_users=2)
    channel = ob.mimo_channel(**SIZE, order=16, ofdm=GRID, taps=9, idle_len=11, frame_len=400)
    stages = ob.prq_comparator_bank(**SIZE, adc_bits=3), ob.mimo_detector(**SIZE, ofdm=GRID)
    tb.connect(feed, ob.ofdm_modulator(num_users=2, ofdm=GRID), channel, *stages, sink)
    tb.connect(feed, (sink, 1))
    run(tb)
    assert (sink.result().bit_errors, sink.result().bits) == (0, DATA.size * 4)


@pytest.mark.parametrize("idle_len", [0, 500])
def test_a_stock_buffer_shorter_than_a_symbol_does_not_stall_the_sink(idle_len):
    grid, size = ob.Ofdm(8192, 0), {"num_antennas": 8, "num_users": 2}
    data = np.random.default_rng(1).choice(ob.qam_points(16), (3 * 8192, 2))
    tb, sink = gr.top_block(), ob.ber_sink(num_users=2)
    feed, detector = blocks.copy(8 * 2), ob.linear_equalizer(**size, ofdm=grid)
    tb.connect(source(data, [(5000, "order", 16)]), feed)  # whose buffer holds 4,096 items
    channel = ob.mimo_channel(**size, ofdm=grid, frame_len=8192, idle_len=idle_len)
    stages = ob.ofdm_modulator(num_users=2, ofdm=grid), channel, ob.prq_comparator_bank(**size)
    tb.connect(feed, *stages, detector, sink)
    tb.connect(feed, (sink, 1))
    tap = Tap(tb, detector)
    run(tb)
    assert sink.result().vectors == len(data)
    assert sink.result().bit_errors == bit_errors(tap.stream().items, data, 16) < data.size * 1.5


def test_too_many_taps_are_refused_before_any_work():
    grid, r = ob.Ofdm(4096, 2048), np.ones((6144, 24)) + 1j
    for attempt in (
        lambda: ob.channel_estimator(**SIZE, ofdm=grid),
        lambda: ob.uplink_receiver(**SIZE, ofdm=grid, num_pilots=12288),
        lambda: ob.estimate_channel(r, ob.default_pilots(6144, 2, grid), None, 1, ofdm=grid),
    ):
        with pytest.raises(ob.InputError, match=r"4,098 taps.*cp_len at most 2,047"):
            attempt()


def test_the_sink_counts_alike_in_any_chunks_and_after_a_rewind():
    counts = []
    for chunk in (None, 13):
        link = Link(
            ob.mimo_detector(**SIZE, ofdm=GRID), snr_db=3, taps=4, num_pilots=40, idle_len=30
        )
        for _ in range(2):
            link.source.rewind()
            run(link.tb, chunk)
            counts.append((link.ber.result().bit_errors, link.ber.result().bits))
    assert len(set(counts)) == 1
    assert 0 < counts[0][0] < counts[0][1] / 5
    assert counts[0][1] == 4 * 14 * 20 * 2 * 4


def test_a_stream_joined_late_is_counted_from_its_first_whole_frame():
    tb, sink = gr.top_block(), ob.ber_sink(num_users=2)
    sent = ob.rayleigh_source(**SIZE, ofdm=GRID, taps=3, num_frames=4)
    stages = ob.prq_comparator_bank(**SIZE, adc_bits=3), ob.mimo_detector(**SIZE, ofdm=GRID)
    late = blocks.skiphead(8 * 24, 123), blocks.skiphead(8 * 2, 123)
    tb.connect(sent, late[0], *stages, sink)
    tb.connect((sent, 1), late[1], (sink, 1))
    with warns(diagnostics.SkippedItems, items=437):
        run(tb)
    assert (sink.result().bit_errors, sink.result().frames) == (0, 3)


def test_an_endless_run_stops_at_its_target_and_follows_a_new_detector():
    tb, sink = gr.top_block(), ob.ber_sink(num_users=2, max_bits=5000)
    sent, detector = ob.rayleigh_source(**SIZE, ofdm=GRID), ob.mimo_detector(**SIZE, ofdm=GRID)
    detector.set_detector("mrc")
    tb.connect(sent, ob.prq_comparator_bank(**SIZE), detector, sink)
    tb.connect((sent, 1), (sink, 1))
    run(tb)
    assert sink.result().frames == 3
    assert sink.result().ber > 0.02


@pytest.mark.filterwarnings("error")
def test_a_sink_that_ends_the_run_in_mid_symbol_draws_no_warning():
    tb, sink = gr.top_block(), ob.ber_sink(num_users=2, max_bits=1)
    sent = ob.rayleigh_source(**SIZE, ofdm=GRID, snr_db=10)
    # The source stops once this buffer is full, so the detector's input ends before its output.
    sent.set_min_output_buffer(1, 2048)
    sent.set_max_output_buffer(1, 2048)
    tb.connect(sent, ob.prq_comparator_bank(**SIZE), ob.mimo_detector(**SIZE, ofdm=GRID), sink)
    tb.connect((sent, 1), (sink, 1))
    run(tb)
    assert sink.result().frames == 1


def test_a_preamble_longer_than_the_buffers_does_not_stall_the_sink():
    link = Link(ob.mimo_detector(**SIZE, ofdm=GRID), num_frames=1, num_pilots=65520)
    run(link.tb)
    assert link.ber.result().vectors == 14 * 20


def test_the_sink_pairs_frames_that_the_receiver_places_at_their_first_strong_path():
    receiver = ob.uplink_receiver(**SIZE, ofdm=GRID, num_pilots=240)
    late = {"delay_profile": [-60, -60, 0, 0], "idle_len": 50, "frequency_offset": 1e-4}
    link = Link(receiver, sync=True, snr_db=15, num_pilots=240, **late)
    found = Tap(link.tb, receiver)
    run(link.tb)
    starts = [item for item, _ in link.y.stream().tagged("frame_len")]
    assert [x for _, x in found.stream().tagged("frame_start")] == [x + 2 for x in starts]
    assert not any(link.ber.sync_result().values())
    assert link.ber.result().bits == 4 * 14 * 20 * 2 * 4
    assert link.ber.result().ber < 0.01


def test_the_step_and_the_thresholds_follow_the_tones_and_the_taps():
    link = Link(ob.mimo_detector(**SIZE, ofdm=GRID), adc_bits=2, taps=4, snr_db=60, num_frames=20)
    run(link.tb)
    y, r = link.y.stream(), link.r.stream()
    assert r.tagged("adc_step")[0][1] == pytest.approx(0.9957 * y.items.real.std(), rel=0.02)
    wanted = ob.prq_variance(24, 2 * 4, 1e-6, power=22 / 32 / 4)
    assert np.mean(np.abs(r.tagged("thresholds")[0][1]) ** 2) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (lambda: ob.bnd_equalizer(**SIZE), "bnd_equalizer is for narrowband links only"),
        (lambda: ob.mimo_detector(**SIZE), "mimo_detector has no ofdm"),
        (lambda: ob.channel_estimator(**SIZE), "channel_estimator has no ofdm"),
        (lambda: ob.uplink_receiver(**SIZE), "uplink_receiver has no ofdm"),
        (lambda: ob.mimo_detector(**SIZE, ofdm=ob.Ofdm(32, 8)), "differs in carriers"),
    ],
)
def test_a_block_refuses_a_grid_that_is_not_its_own(block, words):
    with pytest.raises(ob.BlockError, match=words):
        through(block(), (R, link_tags(LINK, fft_len=32, cp_len=8, carriers=np.arange(5))))


@pytest.mark.parametrize(
    "flags",
    [
        "--taps 5 --delay-profile exponential --adc-bits 2 --csi-error 0.01",
        "--taps 3 --pilots 160 --user-gains-db 0 -3 --idle-len 20 --threshold-error-var 0.01",
        "--delay-profile 0 -3 --pilots 240 --sync --frequency-offset 1e-4 --idle-len 30",
        "--channel taps.npy --channel-axes dtau --power-control --detector bzf",
    ],
)
def test_run_gives_a_sweeps_counts(flags):
    np.save("taps.npy", [TAPS, TAPS[::-1] * [[[1]], [[0.5]], [[0.1]]]])
    flags = f"{FLAGS} --snr 8 --frames 3 {flags}".split()
    ran, swept = command("run", *flags).json, command("sweep", *flags, "--jobs", 1).json
    assert (ran["bit_errors"], ran["bits"]) == (swept["bit_errors"], swept["bits"])
    assert 0 < ran["bit_errors"] < ran["bits"] / 5


def test_a_detector_warns_of_taps_that_do_not_fit():
    wrong = ob.LinkState(TAPS.conj(), None, 0.125)
    with warns(diagnostics.LinkMismatch) as caught:
        through(ob.mimo_detector(**SIZE, ofdm=GRID), (R, link_tags(wrong)))
    assert any("conjugated" in cause for cause in caught[0].message.figures["causes"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"{FLAGS} --taps 10", "make cp_len at least 9"),
        ("--taps 2", "multipath needs OFDM"),
        ("--cp-len 2", "set fft_len too"),
        ("--fft-len 16 --carriers -8:8", "bin 8 of 16 is there twice"),
        (f"{FLAGS} --frame-len 100", "no whole number of OFDM symbols"),
        (f"{FLAGS} --detector bnd+ncd", "bnd+ncd is defined for narrowband links only"),
    ],
)
def test_run_refuses(flags, words):
    done = command("run", *flags.split())
    assert done.status == 2
    assert words in done.err
