# Three receivers over SNR, with zero and with pseudo-random thresholds.
title: 128×4 64-QAM
antennas: 128
users: 4
order: 64QAM
snr: -5:5:35
quantizer: prq, ztq
detector: bzf, bnd+ncd, near-ml
frame_len: 32
target_errors: 300
min_frames: 200
max_bits: 1e7
stop: each
