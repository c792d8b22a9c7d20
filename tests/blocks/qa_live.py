"""What a flowgraph reports, and follows, while it runs."""

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import run, through
from gnuradio import blocks, gr

SIZE = {"num_antennas": 32, "num_users": 2}
GRID = {"ofdm": ob.Ofdm(fft_len=16, cp_len=4)}


def link(sink, **settings):
    tb, grid = gr.top_block(), {"ofdm": settings.get("ofdm")}
    source = ob.rayleigh_source(**SIZE, snr_db=0, **settings)
    source.set_min_output_buffer(1, 4096)  # an endless source fills it after the sink has ended
    source.set_max_output_buffer(1, 4096)
    tb.connect(source, ob.prq_comparator_bank(**SIZE), ob.mimo_detector(**SIZE, **grid), sink)
    tb.connect((source, 1), (sink, 1))
    return tb


@pytest.mark.parametrize("grid", [{}, GRID])
@pytest.mark.parametrize(("frames", "max_bits"), [(30, 0), (0, 20_000)])
def test_the_rate_output_changes_neither_the_count_nor_the_end(grid, frames, max_bits):
    plain, shown = (
        ob.ber_sink(num_users=2, max_bits=max_bits, rate_output=x) for x in (False, True)
    )
    run(link(plain, num_frames=frames, **grid))
    tb, display = link(shown, num_frames=frames, **grid), blocks.vector_sink_f()
    tb.connect(shown, display)
    run(tb, chunk=200)
    assert shown.result() == plain.result()
    assert len(set(display.data())) > 1 or max_bits  # so few bits may all come in one call
    # With OFDM the last of the 30 frames is counted at the stop, when nothing can leave.
    slack = 1 / 30 if grid and frames else 1e-6
    assert display.data()[-1] == pytest.approx(plain.result().ber, rel=slack)
    assert not display.tags()
    assert len(display.data()) >= 16  # or a number sink would show nothing


def test_reports_go_to_stderr_and_the_result_to_stdout(capfd):
    sink = ob.ber_sink(num_users=2, print_result=True, report_interval=1e-9)
    run(link(sink, num_frames=5))
    out, err = capfd.readouterr()
    assert out == f"{sink.result()}\n"
    assert err.count("so far: ") > 1
    assert err.endswith(f"so far: {sink.result()}\n")


def test_a_new_frequency_offset_gives_the_stream_of_a_source_made_with_it():
    offsets, changed = np.array([1e-3, -2e-3]), ob.rayleigh_source(**SIZE, num_frames=2)
    changed.set_frequency_offset(offsets)
    made = ob.rayleigh_source(**SIZE, num_frames=2, frequency_offset=offsets)
    np.testing.assert_array_equal(through(changed).items, through(made).items)


def test_the_receiver_can_follow_the_adc_bits_tag():
    layout = SIZE | {"num_pilots": 32, "frame_len": 132}
    y, sent = through(ob.rayleigh_source(**layout, snr_db=15, num_frames=3), outputs=2)
    tau = 0.5 * np.random.default_rng(0).normal(size=(32, 2)) @ [1, 1j]
    r = [ob.quantize(y.items, tau, adc_bits=3, adc_step=0.6), ob.quantize(y.items, tau)]
    tags = [(0, "adc_bits", 3), (len(y.items), "adc_bits", 1)]
    found = through(ob.uplink_receiver(**layout, adc_bits=None), (np.concatenate(r), tags))
    assert [value for _, value in found.tagged("frame_index")] == list(range(6))
    assert [value for _, value in found.tagged("frame_start")] == list(range(0, 792, 132))
    data = sent.items.reshape(3, 132, 2)[:, 32:].reshape(-1, 2)
    assert np.mean(abs(found.items - np.tile(data, (2, 1))) > 1e-3) < 0.05
