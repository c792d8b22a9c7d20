import numpy as np
import pytest

import onebitprq as ob
from onebitprq.experiments.sweeps import simulation
from support import command
from sweeping import flags_of

pytestmark = pytest.mark.filterwarnings("error")

SLOTS = {"num_prbs": 2, "fft_len": 128, "mcs": 4, "first_slot": 19}
LINK = {"antennas": 12, "users": 2, "snr": 5, "frames": 3, "taps": 3, "user_delays": 4}


def point(**settings):
    (row,) = ob.sweep(LINK | {"pusch": SLOTS}, jobs=1, **settings).points
    return row


def test_slots_are_decoded_wherever_a_receiver_begins(monkeypatch):
    monkeypatch.setattr(simulation, "_WARM_UP_FRAMES", 1)
    monkeypatch.setattr("onebitprq.experiments.sweeps.points._SYNC_EPISODE_FRAMES", 2)
    row, form = point(frequency_offset=5e-5), ob.Pusch(2, **SLOTS)
    assert (row["sync"], row["order"], row["blocks"], row["block_errors"]) == (True, 4, 6, 0)
    assert row["throughput"] == pytest.approx(2 * form.payload_bits / form.frame_len)


def test_run_counts_as_a_sweep_does_and_the_results_open():
    row = point(snr=-20, out="study")
    slots = "mcs=4,num_prbs=2,fft_len=128,first_slot=19,cell_id=1"
    report = command("run", "--json", *flags_of(LINK | {"snr": -20, "pusch": slots})).json
    assert report["bit_errors"] == row["bit_errors"] > 0
    assert ob.load_results("study").points == [row]


def test_the_frames_join_into_a_stream_of_slots():
    sent = list(ob.frames(**LINK, pusch=SLOTS))
    found = ob.receive(np.concatenate([x.r for x in sent]), frame_format=ob.Pusch(2, **SLOTS))
    np.testing.assert_array_equal(found.payloads, [x.payloads for x in sent])


@pytest.mark.parametrize(
    "wrong",
    [
        {"sync": False},
        {"order": 4},
        {"fft_len": 128},
        {"idle_len": 9},
        {"user_delays": 5},
        {"users": 9},
    ],
    ids=str,
)
def test_what_contradicts_the_slots_is_refused(wrong):
    with pytest.raises(ob.InputError, match=next(iter(wrong))):
        point(**wrong)
