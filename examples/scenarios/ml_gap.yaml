# How far BND+NCD and near-ML are from the ML bound.
title: Distance from ML
detector: bnd+ncd, near-ml, ml-bound
snr: 30
frame_len: 12
target_errors: 1000
max_bits: 1e8
cases:
  - {antennas: 64, users: 8, order: 16QAM}
  - {antennas: 128, users: 8, order: 64QAM}
  - {antennas: 512, users: 4, order: 1024QAM}
  - {antennas: 128, users: 16, order: 16QAM, snr: 10}
