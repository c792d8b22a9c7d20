#!/usr/bin/env python3
"""Measures speed, scaling and memory. Run it on an idle machine."""

import argparse
import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import onebitprq as ob
from air import Air, gaussian, signs
from onebitprq.analysis.display import text_table
from workload import (
    Case,
    Frames,
    Job,
    Timing,
    call_job,
    five_blocks,
    flowgraph_job,
    sgemm_job,
    side_by_side,
)

SYSTEMS = ((128, 4, 16), (128, 8, 16), (512, 8, 256))
EVERY_KERNEL = """
snr: 10
cases:
  - {pilots: 64, detector: [bnd+ncd, near-ml, ep]}
  - {pilots: 64, sync: true}
  - {pilots: 576, fft_len: 64, sync: true}
"""


def compare(case: Case, rounds: int, flowgraph_seconds: float) -> None:
    prq, ztq = Frames(case), Frames(case, "ztq")
    timings = side_by_side(
        {
            "SVM (ZTQ)": ztq.job("svm"),
            "OBMNet+NNS (ZTQ)": ztq.job("obmnet+nns"),
            "BND+NCD, NumPy": prq.job("bnd+ncd", backend="numpy"),
            "BND+NCD, kernels": prq.job("bnd+ncd", backend="numba"),
            "near-ML, kernel": prq.job("near-ml", backend="numba"),
            "five blocks": flowgraph_job(case, flowgraph_seconds),
            "SGEMM": sgemm_job,
        },
        rounds,
    )
    sgemm, kernels = timings.pop("SGEMM"), timings["BND+NCD, kernels"]
    bits_per_vector = case.users * (case.order.bit_length() - 1)
    lines = [
        [
            name,
            f"{each.rate:,.0f}",
            f"{each.rate * bits_per_vector / 1e6:.2f}",
            f"{each.over(kernels):.3g}",
            f"{sgemm.over(each) / 1e3:,.0f}",
            f"{each.bit_errors / each.bits:.1e} ({each.bit_errors:,} in {each.bits:,})",
        ]
        for name, each in timings.items()
    ]
    print(f"\n{case}; SGEMM {sgemm.rate / 1e9:.0f} GFLOP/s")
    print(text_table(["", "vectors/s", "Mbit/s", "of kernels", "kFLOP of SGEMM", "BER"], lines))
    shared = slice(max(1, 2**20 // (case.antennas * case.frame_len)))
    slow, fast = (prq.detect(shared, "bnd+ncd", backend=name) for name in ("numpy", "numba"))
    alike = np.all(slow == fast, axis=-1)
    print(f"NumPy and the kernels decide alike on {alike.sum():,} of {alike.size:,} vectors")


def headline() -> None:
    compare(Case(), rounds=21, flowgraph_seconds=5)


def cases() -> None:
    for system, snr_db in itertools.product(SYSTEMS, (0, 30)):
        compare(Case(*system, snr_db), rounds=3, flowgraph_seconds=3)


def low_snr() -> None:
    frames = Frames(Case(snr_db=0), count=32)
    vectors = frames.sent[..., 0].size
    jobs = {name: frames.job(name) for name in ("bnd+ncd", "near-ml")}
    jobs["llrs"] = call_job(lambda: ob.llrs(frames.r, frames.links), vectors)
    paper, hard, soft = side_by_side(jobs, rounds=11).values()
    print(f"\nat 0 dB, near-ML's time over BND+NCD's: {paper.over(hard):.2f}", end="")
    print(f"; with LLRs: {paper.over(soft):.2f} ({hard.rate:,.0f} and {soft.rate:,.0f} vectors/s)")


def adc_bits() -> None:
    rng, jobs = np.random.default_rng(0), {}
    csi, tau = gaussian(rng, 64, 128, 8), gaussian(rng, 128, variance=0.4)
    y = rng.choice(ob.qam_points(16), (64, 256, 8)) @ csi.swapaxes(1, 2)
    for snr_db, (bits, step) in itertools.product((10, 30), ((1, None), (3, 0.586 * 2))):
        noise_var = 10 ** (-snr_db / 10)
        r = ob.quantize(y + gaussian(rng, *y.shape, variance=noise_var), tau, bits, step)
        links = [ob.LinkState(each, tau, noise_var, 0, bits, step) for each in csi]
        call = functools.partial(ob.detect, r, links, detector="near-ml")
        jobs[f"{snr_db} {bits}"] = call_job(call, 64 * 256)
    found = side_by_side(jobs, rounds=11)
    ratios = (found[f"{snr_db} 1"].over(found[f"{snr_db} 3"]) for snr_db in (10, 30))
    print(
        "\nnear-ML's time with 3 bits over that with one: {:.2f} at 10 dB, {:.2f} at 30".format(
            *ratios
        )
    )


def receiver() -> None:
    air = Air(128, 8, 16, 10, 64, 192, largest_offset=3e-4, spread_db=0, longest_gap=0)
    sent = air.send(128)
    noise, data = signs(gaussian(np.random.default_rng(0), 2**15, 128)), sent.on_frequency[:, 64:]
    receive = functools.partial(air.receive, thresholds=sent.nominal)
    data_rows = data.reshape(-1, 128)
    told = functools.partial(ob.detect, np.ascontiguousarray(data), sent.links, detector="near-ml")
    jobs = {"known": call_job(told, len(data_rows))}
    jobs |= {"frames": call_job(lambda: receive(sent.r), len(sent.r))}
    jobs |= {"noise": call_job(lambda: receive(noise), len(noise))}
    jobs |= {"data": call_job(lambda: receive(data_rows), len(data_rows))}
    known, one, in_noise, in_data = side_by_side(jobs, rounds=15).values()
    print(
        f"\nreceive: {one.rate:,.0f} samples/s, {known.over(one):.1f} times near-ML's time", end=""
    )
    print(" for a vector")
    print(f"searching, over near-ML's rate: {in_noise.over(known):.1f} in noise, ", end="")
    print(f"{in_data.over(known):.1f} in data without pilots")


def ofdm() -> None:
    air = Air(128, 8, 16, 10, 144, 14, 0, 0, 0, ofdm=ob.Ofdm(128, 16), delay_profile=np.ones(8))
    sent = air.send(64)  # so that a turn of the kernel is about as long as one of its twin
    r = np.ascontiguousarray(sent.on_frequency[:, air.num_pilots :])
    links, tones = sent.links, 14 * 128

    def job(frames: int, **options: Any) -> Job:
        call = functools.partial(ob.detect, r[:frames], links[:frames], ofdm=air.ofdm, **options)
        return call_job(call, frames * tones)

    jobs = {"narrowband": Frames(Case()).job("near-ml"), "one": job(64)}
    jobs |= {"twin": job(2, backend="numpy")}
    narrowband, one, twin = side_by_side(jobs, rounds=15).values()
    print(
        f"\nOFDM ep: {one.rate:,.0f} tones/s, {narrowband.over(one):.2f} times the time of", end=""
    )
    print(f" near-ML's vector, {one.over(twin):.0f} times NumPy")


def real_time() -> None:
    """LTE's narrowest uplink, sampled at 1.92 MS/s."""
    grid = ob.Ofdm(128, 9, range(-36, 36))
    air = Air(64, 4, 16, 10, 2 * 137, 12, 1e-4, 0.1, 0, 0, ofdm=grid, delay_profile=np.ones(6))
    sent = air.send(16)
    data = sent.on_frequency[:, air.num_pilots :]
    told = call_job(lambda: ob.detect(data, sent.links, ofdm=grid), len(sent.r))
    jobs = {
        "ep, told the link": told,
        "receive": call_job(lambda: air.receive(sent.r), len(sent.r)),
    }
    print()
    for name, timing in side_by_side(jobs, rounds=3).items():
        print(f"64×4 OFDM, {name}: {timing.rate:,.0f} samples/s")


def workers() -> None:
    def sweep(jobs: int) -> Timing:
        began = time.perf_counter()
        (row,) = ob.sweep(users=8, snr=30, frame_len=256, frames=12_500, jobs=jobs).points
        return Timing(row["vectors"] / (time.perf_counter() - began))

    one, two = side_by_side({f"{n}": functools.partial(sweep, n) for n in (1, 2)}, 3).values()
    print(f"\na sweep of 1e8 bits: {one.rate:,.0f} vectors/s, and {two.over(one):.2f}× on two")


def antennas() -> None:
    jobs = {f"{n}": Frames(Case(antennas=n)).job("bnd+ncd") for n in (128, 256, 512, 1280)}
    lines = [
        [n, f"{1e6 / timing.rate:.1f}", f"{1e9 / timing.rate / int(n):.1f}"]
        for n, timing in side_by_side(jobs).items()
    ]
    print("\n" + text_table(["antennas", "µs a vector", "ns an antenna"], lines))


def memory() -> None:
    flowgraph, megabytes = five_blocks(Case(), 10**7 // 256 + 1), {}

    def sample() -> None:
        millions = flowgraph.sink.result().vectors // 10**6
        megabytes[millions] = round(psutil.Process().memory_info().rss / 1e6)

    ob.run(flowgraph, progress=sample)
    print(f"\nMB resident, at each of ten million vectors: {list(megabytes.values())}")


def start() -> None:
    def seconds(*words: str, **environment: str) -> float:
        line = [sys.executable, "-m", "onebitprq", *words, "--users", "8", "--frames", "1"]
        began = time.perf_counter()
        subprocess.run(line, check=True, capture_output=True, env=os.environ | environment)
        return time.perf_counter() - began

    warm = np.median([seconds("run") for _ in range(7)])
    print(f"\n`onebitprq run --frames 1` takes {warm:.2f} s")
    for flags in (
        "--detector bnd+ncd",
        "--detector near-ml",
        "--detector near-ml --pilots 40",
        "--pilots 64 --sync",
        "--fft-len 64 --pilots 576 --sync",
    ):
        with tempfile.TemporaryDirectory() as empty:
            cold = seconds("run", *flags.split(), NUMBA_CACHE_DIR=empty)
            print(f"with no cache, {flags}: {cold:.0f} s")
    with tempfile.TemporaryDirectory() as empty:
        Path(empty, "all.yaml").write_text(EVERY_KERNEL)
        cold = seconds("sweep", f"{empty}/all.yaml", "--out", f"{empty}/out", NUMBA_CACHE_DIR=empty)
        print(f"with no cache, a sweep of every compiled detector and receiver: {cold:.0f} s")


def stolen_share(before: Any, after: Any) -> float:
    """Of the time that the cores wanted to run. Only Linux counts it."""
    spent = {name: getattr(after, name) - getattr(before, name) for name in before._fields}
    return spent.get("steal", 0) / (sum(spent.values()) - spent["idle"])


def main() -> None:
    every = (
        headline,
        cases,
        low_snr,
        adc_bits,
        receiver,
        ofdm,
        real_time,
        workers,
        antennas,
        memory,
        start,
    )
    sections = {each.__name__: each for each in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(sections)}; the default is all")
    names = parser.parse_args().names or list(sections)
    if unknown := set(names) - set(sections):
        parser.error(f"{unknown.pop()!r} is no section; use {', '.join(sections)}")
    for expected in (ob.diagnostics.DoubtfulSetting, ob.diagnostics.NoFrameFound):
        warnings.simplefilter("ignore", expected)
    for name in names:
        if name == "memory" and len(names) > 1:  # the other sections' frames must not count
            subprocess.run([sys.executable, __file__, name], check=True)
            continue
        before = psutil.cpu_times()
        sections[name]()
        stolen = stolen_share(before, psutil.cpu_times())
        if stolen >= 0.005:
            print(f"other virtual machines took {stolen:.0%} of the processors' time in {name}")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
