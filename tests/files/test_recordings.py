"""SigMF as other programs write it. The inputs are made here, without our writer."""

import base64
import gzip
import hashlib
import json
import lzma
import os
import shutil
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from array_files import run_detect
from onebitprq.diagnostics import DamagedFile, FileAssumption
from onebitprq.files.recordings.reader import RecordingReader
from onebitprq.files.recordings.writer import RecordingWriter
from support import bits_of, burst, command

sigmf = pytest.importorskip("sigmf", reason="Debian 12 has no package of it")

N, START, META = 48, "core:sample_start", Path("x.sigmf-meta")
R, LINK, SENT = burst(N, order=4)


def stored(r, dtype="i1", low=-1, high=1):
    return np.where(r.view(np.float32) > 0, high, low).astype(dtype).tobytes()


def tags(start, link=LINK, csi=True, **numbers):
    arrays = {"thresholds": link.thresholds} | ({"csi": link.csi} if csi else {})
    values = {k: base64.b64encode(v.astype("<c8").tobytes()).decode() for k, v in arrays.items()}
    values |= {"noise_var": 1e-3, "order": 4, **numbers}
    return {START: start} | {f"onebitprq:{key}": value for key, value in values.items()}


def record(data=None, captures=({START: 0},), annotations=None, file="x.sigmf-data", **fields):
    ours = [{"name": "onebitprq", "version": "1.1.0", "optional": True}]
    fields = {"datatype": "ci8", "version": "1.2.0", "num_channels": N, "extensions": ours} | fields
    sections = {
        "annotations": [tags(0)] if annotations is None else annotations,
        "captures": captures,
        "global": {f"core:{key}": value for key, value in fields.items() if value is not None},
    }
    META.write_text(json.dumps(sections, indent=1))
    Path(file).write_bytes(stored(R) if data is None else data)


def assert_detected(path="x", *flags, sent=SENT, wanted=SENT):
    np.save("sent.npy", sent)
    done, warnings = run_detect(path, "--sent", "sent.npy", "--json", "--out", "bits.npy", *flags)
    assert done.json["bit_errors"] == 0
    np.testing.assert_array_equal(np.load("bits.npy"), bits_of(wanted, 4))
    return dict(warnings)


def codings():
    for kind, bits in [*((k, b) for k in "iu" for b in (8, 16, 32)), ("f", 32), ("f", 64)]:
        half = 2 ** (bits - 1)
        pairs = {
            "i": [(-1, 1), (-half, half - 1), (1 - half, half - 1), (0, 1)],
            "u": [(0, 2 * half - 1), (half - 1, half + 1), (0, 1)],
            "f": [(-1, 1), (-(0.5**0.5), 0.5**0.5), (0, 1)],
        }[kind]
        for ending, order in [("", "|")] if bits == 8 else [("_le", "<"), ("_be", ">")]:
            yield f"c{kind}{bits}{ending}", f"{order}{kind}{bits // 8}", pairs


@pytest.mark.parametrize(("datatype", "dtype", "pairs"), list(codings()))
def test_every_complex_datatype_at_any_scale(datatype, dtype, pairs):
    for pair in pairs:
        record(stored(R, dtype, *pair), datatype=datatype)
        np.testing.assert_array_equal(RecordingReader("x").read(99).samples, R)


def test_samples_of_more_than_two_values_are_not_taken_for_signs():
    values = np.arange(2 * N, dtype="i1") - N
    record(values.tobytes())
    np.testing.assert_array_equal(RecordingReader("x").read(1).samples.view("f4")[0], values)
    record(stored(np.tile(R, (30, 1)), "i1", -127, 127)[:-1] + b"\x05")
    command("detect", "x").assert_refused("item 1499", "one-bit")


def test_the_checksum_is_verified():
    checksum = hashlib.sha512(stored(R)).hexdigest()
    record(sha512=checksum.upper())
    assert assert_detected() == {}
    record(stored(R[::-1].copy()), sha512=checksum)
    command("detect", "x").assert_refused("core:sha512 does not match")


@pytest.mark.parametrize(("offset", "first"), [(1000, 1000), (7, 7), (1000, 0)])
def test_indices_count_from_the_offset(offset, first):
    later = burst(N, order=4, seed=1)
    annotations = [tags(first), tags(first + 50, later.link)]
    record(stored(R) + stored(later.r), [{START: first}], annotations, offset=offset)
    sent = np.concatenate([SENT, later.sent])
    assert (FileAssumption in assert_detected(sent=sent, wanted=sent)) == (first < offset)


def test_headers_and_trailers_of_a_named_dataset_are_left_out():
    data = b"abc" + stored(R[:20]) + b"defgh" + stored(R[20:]) + b"z" * 200
    captures = [{START: 9, "core:header_bytes": 3}, {START: 29, "core:header_bytes": 5}]
    fields = {"dataset": "y.dat", "trailing_bytes": 200, "offset": 9}
    record(data, captures, [tags(9)], "y.dat", sha512=hashlib.sha512(data).hexdigest(), **fields)
    assert assert_detected() == {}
    reader = RecordingReader("x")
    np.testing.assert_array_equal(np.concatenate([reader.read(5)[0] for _ in range(11)]), R)
    command("detect", "x", "--out", "y.dat").assert_refused("is an input")
    command("detect", "x.sigmf-data").assert_refused("describes y.dat")


@pytest.mark.parametrize("ending", ["", ".gz", ".xz", ".zip"])
def test_an_archive_is_read_and_not_the_pair_of_its_stem(ending):
    record()
    if ending == ".zip":
        Path("in").mkdir()
        for name in (META, "x.sigmf-data"):
            shutil.copy(name, "in")
        shutil.make_archive("x.sigmf", "zip", ".", "in")
    else:
        sigmf.sigmffile.fromfile(str(META)).archive("plain.sigmf")
        compress = {"": bytes, ".gz": gzip.compress, ".xz": lzma.compress}[ending]
        Path(f"x.sigmf{ending}").write_bytes(compress(Path("plain.sigmf").read_bytes()))
    record(stored(-R))
    assert assert_detected(f"x.sigmf{ending}") == {}


def test_an_archive_that_is_missing_damaged_or_ambiguous_is_refused():
    record()
    command("detect", "x.sigmf").assert_refused("cannot read", "x.sigmf:")
    with tarfile.open("x.sigmf", "w") as archive:
        for name in "ab":
            archive.add(META, f"{name}/{name}.sigmf-meta")
    command("detect", "x.sigmf").assert_refused("2 recordings, a, b")
    Path("x.sigmf").write_text("no tar")
    command("detect", "x.sigmf").assert_refused("damaged")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"extensions": [{"name": "packed", "version": "1.0.0", "optional": False}]}, "'packed'"),
        ({"datatype": "ri16_le"}, "complex"),
        ({"datatype": "ci16"}, "_le or _be"),
        ({"dataset": "a/y.dat"}, "bare name"),
        ({"trailing_bytes": 10**6}, "too few"),
        ({"metadata_only": True}, "metadata_only"),
        ({"annotations": [tags(5), tags(0)]}, "out of order"),
        ({"annotations": [tags(0), tags(1000)], "offset": 1000}, "before its core:offset"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(fields, words):
    record(**fields)
    command("detect", "x").assert_refused(words)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_in_any_encoding_with_other_programs_annotations(encoding):
    others = [{"name": "antenna", "version": "1.0.0", "optional": True}]
    record(annotations=[{START: 9, "core:label": "é"}, tags(0)], extensions=others)
    META.write_text(json.dumps(json.loads(META.read_text()), ensure_ascii=False), encoding)
    assert assert_detected() == {}


PILOTS, LENGTH = 60, 80
FRAMES = [
    burst(N, order=4, vectors=20, seed=seed, pilots=ob.default_pilots(PILOTS, 2))
    for seed in range(5)
]
ALL_R, ALL_SENT = (np.concatenate([frame[part] for frame in FRAMES]) for part in (0, 2))
IS_DATA = np.arange(len(ALL_R)) % LENGTH >= PILOTS


def frame_tags(kept, scale=1, csi=True):
    numbers = {"frame_len": LENGTH, "num_pilots": PILOTS, "csi": csi}
    return [
        tags(scale * int(row), FRAMES[kept[row] // LENGTH].link, **numbers)
        for row in np.flatnonzero(kept % LENGTH == 0)
    ]


@pytest.mark.parametrize(("channels", "scale"), [(None, N), (1, N), (None, 1)])
def test_one_channel_is_cut_into_the_given_antennas(channels, scale):
    record(stored(ALL_R), annotations=frame_tags(np.arange(400), scale), num_channels=channels)
    command("detect", "x").assert_refused("--antennas")
    assert_detected("x", "--antennas", N, sent=ALL_SENT, wanted=ALL_SENT[IS_DATA])


def test_indices_that_fit_two_readings_are_refused():
    record(annotations=[tags(0), tags(N)], num_channels=None)
    command("detect", "x", "--antennas", N).assert_refused("vectors or single values")


def with_gaps(gaps):
    """The original items that remain, and the captures that say so."""
    kept = np.setdiff1d(np.arange(400), np.concatenate([np.arange(*gap) for gap in gaps]))
    rows = [0, *(np.flatnonzero(np.diff(kept) > 1) + 1).tolist()]
    return kept, [{START: row, "core:global_index": 5000 + int(kept[row])} for row in rows]


@pytest.mark.parametrize(
    ("gaps", "unusable"),
    [
        ([(145, 150)], ()),  # among one frame's data
        ([(90, 97)], range(97, 160)),  # among its pilots
        ([(150, 225)], range(225, 240)),  # over a frame's start
        ([(80, 83)], range(83, 160)),
        ([(70, 240)], ()),  # up to a frame's start
        ([(90, 97), (145, 150), (310, 330)], [*range(97, 160), *range(330, 400)]),
    ],
)
def test_frames_are_realigned_after_a_gap(gaps, unusable):
    kept, captures = with_gaps(gaps)
    wanted = ALL_SENT[[item for item in kept if IS_DATA[item] and item not in unusable]]
    record(stored(ALL_R[kept]), captures, frame_tags(kept))
    for sent in (ALL_SENT, ALL_SENT[kept]):
        assert assert_detected(sent=sent, wanted=wanted)[DamagedFile]["gaps"] == len(gaps)
    assert_detected("x", "--estimate", "--frame-len", LENGTH, sent=ALL_SENT, wanted=wanted)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.DamagedFile")
@pytest.mark.parametrize("step", [1, 7, 999])
def test_the_first_frame_after_a_gap_is_tagged_whatever_the_step(step):
    kept, captures = with_gaps([(30, 170)])
    record(stored(ALL_R[kept]), captures, [tags(0, frame_len=LENGTH), tags(35, noise_var=0.5)])
    reader, items, found = RecordingReader("x"), [], {}
    while len((excerpt := reader.read(step)).samples):
        found |= {key: (excerpt.original + row, value) for row, key, value in excerpt.tags}
        items += range(excerpt.original, excerpt.original + len(excerpt.samples))
    assert items == [*range(30), *range(240, 400)]
    assert (found["frame_index"], found["noise_var"]) == ((240, 3), (240, 0.5))


def test_frames_and_pilots_given_by_flags_are_realigned():
    kept, captures = with_gaps([(90, 97)])
    framing = {"onebitprq:frame_len", "onebitprq:num_pilots"}
    bare = [{k: v for k, v in each.items() if k not in framing} for each in frame_tags(kept)]
    record(stored(ALL_R[kept]), captures, bare)
    wanted = np.delete(ALL_SENT[IS_DATA], np.s_[20:40], axis=0)
    flags = ("--estimate", "--frame-len", LENGTH, "--pilots", PILOTS)
    assert_detected("x", *flags, sent=ALL_SENT, wanted=wanted)
    assert "the only pilots" in command("detect", "x", "--pilots", 200).err


def test_a_dataset_shorter_than_its_annotations_is_reported():
    record(annotations=[tags(0), tags(100)])
    assert assert_detected() == {DamagedFile: {"reason": "short dataset", "items": len(R)}}


def test_a_gap_among_the_antennas_does_not_rotate_them():
    values = np.delete(R.ravel(), np.s_[10 * N + 5 : 12 * N + 20])
    captures = [{START: 0}, {START: 10 * N + 5, "core:global_index": 12 * N + 20}]
    record(stored(values), captures, num_channels=None)
    assert_detected("x", "--antennas", N, wanted=np.delete(SENT, [10, 11, 12], axis=0))


def test_a_counter_that_goes_back_within_a_frame_is_refused():
    captures = [{START: 0}, {START: 30, "core:global_index": 0}]
    record(captures=captures, annotations=[tags(0, frame_len=20)])
    done = command("detect", "x")
    assert (done.status, "goes back" in done.err) == (2, True)


def test_memory_is_flat_in_an_archive_with_a_checksum_and_many_annotations():
    data = stored(R) * 4000
    annotations = [tags(50 * frame) for frame in range(4000)]
    record(data, annotations=annotations, sha512=hashlib.sha512(data).hexdigest())
    with tarfile.open("x.sigmf", "w") as archive:
        archive.add(META)
        archive.add("x.sigmf-data")
    RecordingReader("x")  # imports
    tracemalloc.start()
    reader = RecordingReader("x.sigmf")
    found = sum(len(reader.read(500).tags) for _ in range(400))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found, reader.spent) == (4 * 4000, True)
    assert peak < META.stat().st_size / 2


def test_the_writer_needs_only_what_windows_has(monkeypatch):
    binary, real_open, modes = 1 << 30, os.open, []

    def opened(path, mode, permissions):
        modes.append(mode & binary)
        return real_open(path, mode & ~binary, permissions)

    writer = RecordingWriter("x.sigmf", N)
    with monkeypatch.context() as patch:
        patch.delattr(os, "pwrite", raising=False)
        patch.setattr(os, "O_BINARY", binary, raising=False)
        patch.setattr(os, "open", opened)
        for half in (R[:25], R[25:]):
            writer.open()
            writer.append(half, [(1, "order", 4)])
            writer.close()
    assert modes == [binary] * 4
    with pytest.warns(FileAssumption):
        samples, found, *_ = RecordingReader("x.sigmf").read(99)
    np.testing.assert_array_equal(samples, R)
    assert found == [(1, "order", 4), (26, "order", 4)]

    record()
    with pytest.raises(ob.InputError, match="changed since the last run"):
        writer.open()
