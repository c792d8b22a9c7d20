#!/usr/bin/env python3
"""The paper's receiver as a headless flowgraph: BER over SNR, with zero and random thresholds."""

import argparse
import math
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

import onebitprq as ob
from gnuradio import gr

ANTENNAS, USERS, ORDER, FRAME_LEN = 128, 4, 64, 32
SNRS_DB = range(-5, 31, 5)
QUANTIZERS = ("ztq", "prq")


def measure(snr_db: float, quantizer: str, max_bits: int) -> ob.ErrorCount:
    size = {"num_antennas": ANTENNAS, "num_users": USERS}
    frames = math.ceil(max_bits / (FRAME_LEN * USERS * math.log2(ORDER)))
    source = ob.rayleigh_source(
        **size, order=ORDER, snr_db=snr_db, frame_len=FRAME_LEN, num_frames=frames
    )
    comparators = ob.prq_comparator_bank(**size, quantizer=quantizer, redraw=True)
    equalizer = ob.bnd_equalizer(**size, order=ORDER)
    decider = ob.ncd_decider(**size, order=ORDER)
    ber = ob.ber_sink(num_users=USERS, order=ORDER, target_errors=500)

    tb = gr.top_block()
    tb.connect(source, comparators, equalizer, (decider, 1))
    tb.connect(comparators, decider, ber)
    tb.connect((source, 1), (ber, 1))
    ob.run(tb)
    return ber.result()


def plot(curves: dict[str, list[ob.ErrorCount]], path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    looks = {"prq": ("#0072b2", "o-"), "ztq": ("#d55e00", "s--")}
    for quantizer, (color, line) in looks.items():
        counts = curves[quantizer]
        bers = [count.ber or math.nan for count in counts]
        axes.semilogy(SNRS_DB, bers, line, color=color, label=quantizer.upper())
        for snr_db, count in zip(SNRS_DB, counts, strict=True):
            if count.bit_errors:
                axes.vlines(snr_db, *count.interval, color=color)
            else:  # in words, since any height would be read as a BER
                foot = axes.get_xaxis_transform()
                axes.text(
                    snr_db, 0.02, "no errors", color=color, transform=foot, ha="center", rotation=90
                )
    axes.set(xlabel="SNR (dB)", ylabel="BER, with 95% interval")
    least = min(count.ber or 0.5 for counts in curves.values() for count in counts)
    axes.set(xlim=(SNRS_DB[0] - 2, SNRS_DB[-1] + 2), ylim=(least / 3, 0.5))
    axes.set_title(f"BND+NCD, {ANTENNAS}×{USERS} {ORDER}-QAM")
    axes.grid(alpha=0.3)
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def cell(count: ob.ErrorCount) -> str:
    ber = f"{count.ber:.2e}" if count.bit_errors else f"<{count.interval[1]:.1e}"
    return f"{ber:>10} {count.bit_errors:>6} / {count.bits:<8}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bits", type=int, default=600_000, help="at most, for each point")
    parser.add_argument("--out", type=Path, default=Path("results/prq_versus_ztq.png"))
    given = parser.parse_args()
    if given.bits < 1:
        parser.error(f"--bits is {given.bits}; use at least 1")

    curves: dict[str, list[ob.ErrorCount]] = {quantizer: [] for quantizer in QUANTIZERS}
    try:
        for snr_db in tqdm(SNRS_DB, unit="SNR", leave=False):
            for quantizer, counts in curves.items():
                counts.append(measure(snr_db, quantizer, given.bits))
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    finally:
        print("SNR (dB)" + "".join(f"{q.upper():>6} BER errors / bits    " for q in QUANTIZERS))
        for snr_db, *row in zip(SNRS_DB, *curves.values(), strict=False):
            print(f"{snr_db:>8}" + "".join(map(cell, row)))
    plot(curves, given.out)
    print(f"The plot is in {given.out}")


if __name__ == "__main__":
    main()
