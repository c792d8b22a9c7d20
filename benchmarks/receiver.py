#!/usr/bin/env python3
"""Sets `receive` beside receivers that are told more. docs/receiver.md has the figures."""

import argparse
import dataclasses
import warnings

import numpy as np
from scipy import special

import onebitprq as ob
from air import Air, gaussian, signs
from onebitprq.analysis.display import text_table
from onebitprq.files.channel_sets import load_channels
from onebitprq.link.qam import qam_of

WARM_UP = 9  # frames


def errors_of(air: Air, frames: int, nominal: bool = True) -> list[object]:
    sent, qam = air.send(frames), qam_of(air.order)

    def wrong(decided: np.ndarray) -> int:
        rows = (each[WARM_UP:].reshape(-1, air.users) for each in (decided, sent.sent))
        return int(np.count_nonzero(np.not_equal(*map(qam.bits, rows))))

    found = air.receive(sent.r, thresholds=sent.nominal if nominal else None)
    assert found.llrs is not None and np.array_equal(found.starts, sent.starts)
    predicted = special.expit(-np.abs(found.llrs[WARM_UP:])).sum()
    told = (wrong(air.told_decisions(sent, estimating)) for estimating in (True, False))
    name = f"{air.antennas}×{air.users} {air.order}-QAM, {air.snr_db} dB"
    counts = (found.llrs[WARM_UP:].size, wrong(found.symbols), round(predicted), *told)
    return [name, "nominal" if nominal else "none", *counts, np.count_nonzero(~found.trusted)]


def errors(channel: str | None, antennas: int) -> None:
    if channel:
        stored = load_channels(channel, antennas, 4, channel_scale="user")
        assert stored is not None
        plain = {"largest_offset": 0, "threshold_error": 0, "spread_db": 0}
        lines = [errors_of(Air(antennas, 4, 16, 30, 20, 480, **plain, channels=stored.draws), 109)]  # type: ignore[arg-type]
    else:
        airs = Air(unit=37), Air(order=64, snr_db=20, largest_offset=3e-4, unit=2e-3)
        lines = [errors_of(air, 109, nominal) for air in airs for nominal in (True, False)]
        lines.append(errors_of(Air(order=4, snr_db=-5), 209))
    header = ["", "thresholds", "bits", "receive", "its LLRs", "told τ, N0", "true H", "untrusted"]
    print(text_table(header, lines), flush=True)


def timing() -> None:
    air = Air(order=4, snr_db=-5, vectors=20)
    sent = air.send(2000)
    starts = air.receive(sent.r).starts
    print(f"\nat −5 dB: {np.isin(sent.starts, starts).sum()} of 2000 found, among {len(starts)}")
    rng, false = np.random.default_rng(1), [0, 0]
    for _ in range(100):
        x = rng.choice(ob.qam_points(16), (10_000, 4))
        noise = gaussian(rng, len(x), 128, variance=0.1) - gaussian(rng, 128, variance=0.1)
        for kind, y in enumerate((noise, x @ gaussian(rng, 4, 128) + noise)):
            false[kind] += len(air.receive(signs(y)).starts)
    print("false frames in 1e6 samples of noise: {}; of data: {}".format(*false))
    for cycles in (0.1, 0.2, 0.3, 0.4, 0.6, 0.8):
        moved = dataclasses.replace(Air(), largest_offset=cycles / air.num_pilots)
        good = 0
        for seed in range(40):  # each a first frame, with nothing remembered
            sent = moved.send(1, seed)
            found = moved.receive(sent.r)
            good += len(found.starts) == 1 and bool(np.mean(found.symbols != sent.sent) < 0.03)
        print(f"offsets of up to {cycles} cycles over the pilots: {good} of 40 frames acquired")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channel", help="a file of single-user channels, in place of Rayleigh")
    parser.add_argument("--antennas", type=int, default=128, help="of that file")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    errors(given.channel, given.antennas)
    if not given.channel:
        timing()


if __name__ == "__main__":
    main()
