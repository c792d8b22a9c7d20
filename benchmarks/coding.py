#!/usr/bin/env python3
"""The LDPC decoder beside exact belief propagation, its CRCs, the LLRs, and the turbo loop."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import onebitprq as ob
from onebitprq.analysis.display import text_table
from onebitprq.coding import decoder
from onebitprq.coding.ldpc import Ldpc
from onebitprq.coding.rate_matching import rate_matching
from onebitprq.coding.sizes import segmentation
from onebitprq.compiled.loading import twin_of
from onebitprq.formats.ofdm import waveform_of
from onebitprq.link.multipath import convolved
from onebitprq.link.random import complex_normal

BLER, FLOODING_ITERATIONS = 0.1, 20
# Payload bits, rate, blocks, and the first Es/N0 and its step in dB. The symbols are QPSK.
CODES = [
    (504, 0.75, 1000, 4.4, 0.2),
    (8424, 0.5, 100, 0.7, 0.1),
    (104, 0.33, 1000, -0.2, 0.2),
    (3824, 0.25, 100, -3.0, 0.1),
]
NOISE_BLOCKS, NOISE_BATCH = 100_000, 5_000
LINK_FRAMES, GRID = 100, ob.Ofdm(64, 8, [*range(-24, 0), *range(1, 25)])
LINKS = [
    (None, ("mrc", "bzf", "bmmse", "bnd", "bnd+ncd", "ep", "near-ml")),
    (GRID, ("mrc", "bzf", "bmmse", "ep")),
]
TURBO_LINKS = [
    (16, 0.554, 10, 20),
    (64, 0.554, -2.5, 12),
    (64, 0.889, 10, 12),
]  # N, rate, dB, frames
TURBO_ROUNDS, SYMBOL_LEN = [0, 1, 2, 6], 256 + 18

Decoder = Callable[[Ldpc, np.ndarray], np.ndarray]


def layered(code: Ldpc, llrs: np.ndarray) -> np.ndarray:
    twin_of(decoder.decode, "coding", "decoder", "auto")(code, llrs, decoder.MOST_ITERATIONS)
    return llrs


def flooding(code: Ldpc, llrs: np.ndarray) -> np.ndarray:
    """The sum-product algorithm, by the tanh rule."""
    rows, channel = [code.checked_bits(row) for row in range(code.rows)], llrs.T.copy()
    messages = [np.zeros((*bits.shape, len(llrs)), np.float32) for bits in rows]
    posterior = channel
    for _ in range(FLOODING_ITERATIONS):
        former, posterior = posterior, channel.copy()
        for bits, message in zip(rows, messages, strict=True):
            means = np.tanh((former[bits] - message) / 2)
            means[means == 0] = 1e-12
            others = np.clip(means.prod(axis=0) / means, -0.9999999, 0.9999999)
            message[:] = np.log((1 + others) / (1 - others))
            posterior[bits] += message
    return posterior.T


def required_snr(
    decode: Decoder, payload_bits: int, rate: float, blocks: int, snr_db: float, step: float
) -> float:
    """Raises the SNR on one draw of noise, and decodes again the blocks that are still lost."""
    rng, sizes = np.random.default_rng(0), segmentation(payload_bits, rate)
    assert sizes
    code, places = rate_matching(sizes, round(payload_bits / rate / 2), 2)
    messages = rng.integers(0, 2, (blocks, sizes.block_bits), np.uint8)
    sent = 1 - 2.0 * code.encode(messages)[:, places.ravel()]
    noise, lost, former = rng.normal(size=sent.shape), np.arange(blocks), None
    steps = itertools.count(snr_db, step)
    while True:
        db = next(steps)
        snr, llrs = 10 ** (db / 10), np.zeros((len(lost), code.length), np.float32)
        llrs[:, places.ravel()] = 2 * (snr * sent[lost] + math.sqrt(snr) * noise[lost])
        llrs[:, sizes.block_bits : code.message_columns * code.lifting] = 1e3  # fillers
        batches = np.array_split(llrs, math.ceil(llrs.size / 2**18))
        bits = np.concatenate([decode(code, x)[:, : sizes.block_bits] < 0 for x in batches])
        lost = lost[(bits != messages[lost]).any(axis=1)]
        if (bler := len(lost) / blocks) <= BLER:
            assert former, "start from a lower SNR"
            return db - step * math.log(BLER / max(bler, 0.5 / blocks)) / math.log(
                former / max(bler, 0.5 / blocks)
            )
        former = bler


def decoder_table() -> str:
    lines = []
    for case in CODES:
        ours, exact = (required_snr(each, *case) for each in (layered, flooding))
        figures = (f"{x:.2f}" for x in (ours, exact, ours - exact))
        sizes = segmentation(*case[:2])
        assert sizes
        lines.append([str(x) for x in (sizes.graph, *case[:3], *figures)])
    header = ["base graph", "payload bits", "rate", "blocks", "dB for 10% BLER", "exact", "loss"]
    return text_table(header, lines)


def noise_passes() -> str:
    rng, code = np.random.default_rng(0), ob.TransportBlock(48, 4, 0.5)
    batches = (rng.normal(0, 3, (NOISE_BATCH, 48, 2)) for _ in range(NOISE_BLOCKS // NOISE_BATCH))
    passed = sum(code.decode(llrs).crc_ok.sum() for llrs in batches)
    return (
        f"{passed} of {NOISE_BLOCKS:,} blocks of noise passed; "
        f"a 16-bit CRC explains {NOISE_BLOCKS / 2**16:.1f}"
    )


def frames(grid: ob.Ofdm | None, snr_db: float, antennas: int = 32, users: int = 4) -> tuple:
    """Samples, links and bits, for 16-QAM behind one-bit ADCs with the paper's thresholds."""
    rng, noise_var, taps = np.random.default_rng(0), 10 ** (-snr_db / 10), 4 if grid else 1
    bits, r, links = rng.integers(2, size=(LINK_FRAMES, 96, 4 * users)), [], []
    for each in bits:
        h = complex_normal(rng, (taps, antennas, users), 1 / taps)
        tau = complex_normal(rng, (antennas,), ob.prq_variance(antennas, users, noise_var))
        y = convolved(waveform_of(grid).modulate(ob.bits_to_symbols(each, 16)), h)
        r.append(ob.quantize(y + complex_normal(rng, y.shape, noise_var), tau))
        links.append(ob.LinkState(h if grid else h[0], tau, noise_var))
    return np.array(r), links, bits


def calibration(llrs: np.ndarray, bits: np.ndarray) -> list[str]:
    """The BER, the errors that the LLRs predict over those counted, and the GMI of a symbol."""
    right = llrs.ravel() * (2 * bits.ravel() - 1)
    ber, gmi = np.mean(right < 0), 4 * (1 - np.logaddexp(0, -right).mean() / math.log(2))
    return [f"{ber:.4f}", f"{special.expit(-abs(right)).mean() / ber:.2f}", f"{gmi:.2f}"]


def llr_table() -> str:
    lines = []
    for (grid, detectors), snr_db in itertools.product(LINKS, (0, 15)):
        r, links, bits = frames(grid, snr_db)
        link = f"32×4 16-QAM, {'OFDM' if grid else 'narrowband'}, {snr_db} dB"
        for name in detectors:
            llrs = ob.llrs(r, links, detector=name, ofdm=grid)
            lines.append([link, name, *calibration(llrs, bits)])
    return text_table(["link", "detector", "BER", "predicted / counted", "GMI"], lines)


def turbo_table() -> str:
    grid = {"fft_len": 256, "cp_len": 18, "carriers": list(range(-72, 72)), "taps": 4}
    with_pilots = {"pilots": 2 * SYMBOL_LEN, "frame_len": 14 * SYMBOL_LEN}
    receivers: dict[str, dict[str, Any]] = {
        "true channel": {"frame_len": 12 * SYMBOL_LEN},
        "estimated": with_pilots,
        "all learned": {**with_pilots, "sync": True},
    }
    lines = []
    for antennas, rate, snr_db, count in TURBO_LINKS:
        link = {"antennas": antennas, "code_rate": rate, "snr": snr_db, "frames": count, **grid}
        link |= {"users": 4, "order": 64, "quantizer": "ztq", "turbo_rounds": TURBO_ROUNDS}
        found = (ob.sweep(link | each, progress=False).points for each in receivers.values())
        lost = (", ".join(str(x["block_errors"]) for x in points) for points in found)
        lines.append([f"{antennas}×4", str(rate), str(snr_db), str(4 * count), *lost])
    return text_table(["system", "rate", "dB", "blocks", *receivers], lines)


if __name__ == "__main__":
    for measure in (decoder_table, noise_passes, llr_table, turbo_table):
        began = time.perf_counter()
        print(f"{measure()}\n({time.perf_counter() - began:.0f} s)\n", flush=True)
