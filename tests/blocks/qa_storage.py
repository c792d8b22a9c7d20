"""Stored streams give the live run's decisions."""

import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import Chain, Tap, assert_same_tags, run, source, through, warns
from gnuradio import blocks, gr
from onebitprq import diagnostics
from support import DATA, background, burst, python, wait_until

sigmf = pytest.importorskip("sigmf", reason="Debian 12 has no package of it")

SIZE = {"num_antennas": 32, "num_users": 2}
META, SAMPLES = Path("take.sigmf-meta"), Path("take.sigmf-data")


@pytest.fixture
def live():
    chain = Chain(snr_db=10, frame_len=30, num_frames=8)
    chain.tb.connect(chain.comparators, ob.recording_sink(num_antennas=32, path="take"))
    return chain.run(chunk=50)


def replayed(path="take", chunk=None):
    return through(ob.recording_source(path=path), chunk=chunk)


@pytest.mark.parametrize(("path", "chunk"), [("take", None), (META, 7), (SAMPLES, 1)])
def test_replay_gives_the_live_samples_tags_and_decisions(live, path, chunk):
    again = replayed(path, chunk)
    np.testing.assert_array_equal(again.items, live.r.items)
    assert_same_tags(again.tags, live.r.tags)
    decided = through(ob.mimo_detector(**SIZE, detector="bnd+ncd"), again)
    np.testing.assert_array_equal(decided.items, live.decided.items)


def test_the_sigmf_library_accepts_it_and_may_save_it_again(live):
    recording = sigmf.sigmffile.fromfile(str(META))
    recording.validate()
    assert recording.sample_count == 240
    np.testing.assert_array_equal(np.sign(recording.read_samples().real), live.r.items.real)
    META.write_text(recording.dumps())
    assert_same_tags(replayed().tags, live.r.tags)


def test_foreign_tags_survive():
    tags = [(0, "rx_time", (5, 0.25)), (3, "note", "hello"), (3, "noise_var", -1.0)]
    through(ob.recording_sink(num_antennas=32, path="take"), (burst().r, tags), outputs=0)
    assert replayed().tags == sorted(tags)


def test_a_recording_of_format_1_opens():
    stream = replayed(DATA / "recording-1")
    assert stream.items.shape == (48, 16)
    assert (stream.tagged("frame_index"), stream.tagged("note")) == ([(0, 0), (24, 1)], [(5, "hi")])
    sent, is_data = np.load(DATA / "recording-1-sent.npy"), (np.arange(48) % 24 >= 16)[:, None]
    decided = through(ob.mimo_detector(num_antennas=16, num_users=2, order=4), stream)
    np.testing.assert_allclose(decided.items, sent * is_data, atol=1e-6)
    # Recordings do not store the default pilots, so these may never change.
    np.testing.assert_allclose(ob.default_pilots(16, 2), sent[:16], atol=1e-6)


def test_a_recording_is_overwritten_only_when_asked(live):
    before = SAMPLES.read_bytes()
    with pytest.raises(ob.InputError, match="exists; choose another path, or set overwrite"):
        ob.recording_sink(num_antennas=32, path="take")
    assert SAMPLES.read_bytes() == before
    through(
        ob.recording_sink(num_antennas=32, path="take", overwrite=True), (burst().r,), outputs=0
    )
    assert (len(replayed().items), replayed().tags) == (50, [])


def test_a_spent_source_warns_and_a_second_run_adds_to_the_recording(live):
    tb, origin = gr.top_block(), ob.recording_source(path="take")
    tb.connect(origin, ob.recording_sink(num_antennas=32, path="copy", overwrite=True))
    run(tb)
    with warns(diagnostics.RestartedFlowgraph, reason="source finished"):
        run(tb)
    origin.rewind()
    run(tb)
    copy = replayed("copy")
    np.testing.assert_array_equal(copy.items, np.tile(live.r.items, (2, 1)))
    later = [(item + 240, *rest) for item, *rest in live.r.tags]
    assert_same_tags(copy.tags, [*live.r.tags, *later])


def test_a_bare_single_channel_recording_with_a_gap_is_framed_and_detected():
    r, link, sent = burst(order=4, vectors=100)
    np.delete(r, np.s_[25:47], axis=0).tofile(SAMPLES)
    recording = sigmf.SigMFFile(data_file=SAMPLES, global_info={"core:datatype": "cf32_le"})
    recording.add_capture(0)
    recording.add_capture(25 * 32, {"core:global_index": 47 * 32})
    META.write_text(recording.dumps())
    with pytest.warns(diagnostics.DamagedFile, match="1 gap"):
        origin = ob.recording_source(path="take", num_antennas=32, frame_len=20)
    known = {"csi": link.csi, "thresholds": link.thresholds, "noise_var": link.noise_var}
    tagged = through(ob.link_tagger(**SIZE, **known), through(origin))
    assert tagged.tagged("frame_index") == [(25, 3)]
    decided = through(ob.mimo_detector(**SIZE, order=4), tagged)
    np.testing.assert_allclose(decided.items, np.delete(sent, np.s_[25:60], axis=0), atol=1e-6)


ENDLESS = """
from gnuradio import gr
import onebitprq as ob
size, tb = {"num_antennas": 32, "num_users": 2}, gr.top_block()
sink = ob.recording_sink(num_antennas=32, path="take")
source = ob.rayleigh_source(**size, frame_len=30)
tb.connect(source, ob.prq_comparator_bank(**size, redraw=True), sink)
ob.run(tb)
"""


def assert_replays_the_endless_run():
    stream = replayed()
    frames = len(stream.items) // 30
    assert frames >= SAMPLES.stat().st_size // (64 * 30) > 0
    live = Chain(frame_len=30, num_frames=frames).run().r
    np.testing.assert_array_equal(stream.items[: 30 * frames], live.items)
    assert_same_tags([tag for tag in stream.tags if tag[0] < 30 * frames], live.tags)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.DamagedFile")
def test_after_a_kill_every_whole_frame_replays():
    with background(sys.executable, "-c", ENDLESS):
        wait_until(lambda: SAMPLES.exists() and SAMPLES.stat().st_size > 100_000)
    assert_replays_the_endless_run()


def test_a_full_disk_is_a_clear_error_and_what_was_written_replays():
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (2**19 + 1,) * 2)\n"
    done = python(limit + ENDLESS.replace("sink)", "sink)\nsink.set_max_noutput_items(999)"))
    assert done.status == 1
    assert "File too large; free some space" in done.err
    json.loads(META.read_text())
    assert_replays_the_endless_run()


def test_samples_whose_tags_are_lost_are_not_replayed(live):
    lines = META.read_bytes().splitlines(keepends=True)
    META.write_bytes(b"".join(lines[:4]) + lines[4][:100])
    with pytest.warns(diagnostics.DamagedFile, match="90 of 240"):
        assert len(replayed().items) == 90


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1.1.0", "opt', '"2.0.0", "opt', "upgrade"),
        ("ci8", "ru8", "datatype"),
        ("{", "", "damaged"),
    ],
)
def test_a_recording_that_cannot_be_read_is_refused(live, old, new, message):
    META.write_text(META.read_text().replace(old, new, 1))
    with pytest.raises(ob.InputError, match=message):
        ob.recording_source(path="take")


def test_memory_does_not_grow_with_the_recording():
    def peak(*chain):
        tb = gr.top_block()
        tb.connect(*chain)
        tracemalloc.start()
        run(tb, 200)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    def peaks(frames):
        origin = ob.rayleigh_source(frame_len=20, num_frames=frames)
        writing = peak(origin, ob.prq_comparator_bank(), ob.recording_sink(path=f"{frames}"))
        return np.array(
            [writing, peak(ob.recording_source(path=f"{frames}"), blocks.null_sink(1024))]
        )

    growth = peaks(2400) - peaks(600)  # of garbage awaiting collection, and nothing else
    assert all(growth < Path("600.sigmf-data").stat().st_size)


def test_stock_file_meta_blocks_carry_the_link(live):
    tb = gr.top_block()
    sink = blocks.file_meta_sink(256, "take.meta", 1, 1, blocks.GR_FILE_FLOAT, True, 17)
    tb.connect(source(*live.r), sink)
    run(tb)
    sink.close()

    tb, ber = gr.top_block(), ob.ber_sink(num_users=2)
    detector = ob.mimo_detector(**SIZE, detector="bnd+ncd")
    tb.connect(blocks.file_meta_source("take.meta"), detector, ber)
    tb.connect(source(*live.sent), (ber, 1))
    tap = Tap(tb, detector)
    run(tb)
    np.testing.assert_array_equal(tap.stream().items, live.decided.items)
    assert ber.result() == live.ber.result()
