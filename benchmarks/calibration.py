#!/usr/bin/env python3
"""Compares the bit errors that near-ML's LLRs predict with those that occur."""

import numpy as np
from scipy import special

import onebitprq as ob
from onebitprq.analysis.display import text_table
from onebitprq.link.qam import qam_of
from workload import Case, Frames

FRAMES, DECADES = 4000, 5
CASES = [
    Case(*system, frame_len=32)
    for system in ((128, 8, 16, 0), (64, 4, 256, 10), (64, 8, 16, 30), (128, 8, 64, 30))
]


def seen_and_predicted(case: Case) -> list[str]:
    frames = Frames(case, count=FRAMES)
    llrs = ob.llrs(frames.r, frames.links, case.order, num_threads=2).ravel()
    wrong = (llrs > 0) != qam_of(case.order).bits(frames.sent.reshape(-1, case.users)).ravel()
    probability = special.expit(-np.abs(llrs))
    decade = np.minimum(-np.log10(probability), DECADES - 1).astype(int)
    seen, predicted = (np.bincount(decade, each, DECADES) for each in (wrong, probability))
    return [f"{one:,.0f} / {other:,.1f}" for one, other in zip(seen, predicted, strict=True)]


if __name__ == "__main__":
    header = [f"above 1e-{power}" for power in range(1, DECADES)]
    lines = [[case, *seen_and_predicted(case)] for case in CASES]
    print(text_table(["errors seen / predicted, by probability", *header, "the rest"], lines))
