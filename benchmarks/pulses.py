"""Shaped pulses at unknown timing, against the same frames sampled once at their peaks.

Both go through the self-calibrating receiver, told only the pilots and the nominal thresholds.
Run it as `python benchmarks/pulses.py [FRAMES]`.
"""

import sys
from typing import Any

import onebitprq as ob

SYSTEMS = [
    {"antennas": 16, "users": 2, "order": 16, "quantizer": "prq", "snr": 15},
    {"antennas": 32, "users": 2, "order": 64, "quantizer": "prq", "snr": 22},
    {"antennas": 64, "users": 4, "order": 16, "quantizer": "ztq", "snr": 3},
    {"antennas": 8, "users": 2, "order": 4, "quantizer": "ztq", "snr": 6},
]
SAMPLES_PER_SYMBOL = [2, 2, 2, 4]
OFFSET = 1e-3  # the bound of the users' frequency offsets, in cycles a symbol


def counted(system: dict[str, Any], frames: int, **link: Any) -> dict[str, Any]:
    """Frame i has the same channel and symbols, whatever the waveform."""
    frame = {"pilots": 48, "frame_len": 448, "idle_len": 40}
    (row,) = ob.sweep(system | frame | link, sync=True, frames=frames, jobs=1).points
    return row


def main(frames: int = 30) -> None:
    print("| System | Es/N0 | Samples a symbol | Bits | Ideal | Pulses | Ratio | Frames missed |")
    print("|---|---|---|---|---|---|---|---|")
    for system, step in zip(SYSTEMS, SAMPLES_PER_SYMBOL, strict=True):
        ideal = counted(system, frames)
        impairments = {"user_delays": 1, "frequency_offset": OFFSET / step}
        pulses = counted(system, frames, samples_per_symbol=step, **impairments)
        errors = ideal["bit_errors"], pulses["bit_errors"]
        print(
            "| {antennas}×{users} {order}-QAM, {quantizer} | {snr} dB".format(**system),
            step,
            *(f"{count:,}" for count in (ideal["bits"], *errors)),
            f"{errors[0] / max(errors[1], 1):.1f}",
            f"{ideal['missed_frames']}, {pulses['missed_frames']} |",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
