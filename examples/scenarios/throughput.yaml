# Throughput of the paper's receiver, and of near-ML iterating with the decoder. Draw it with
# `onebitprq plot FOLDER --y throughput`.
title: 64×2 256-QAM, rate 3/4, true channel
antennas: 64
users: 2
order: 256
code_rate: 3/4
frame_len: 200
frames: 60
cases:
  - {detector: [bnd+ncd, near-ml], quantizer: [prq, ztq], snr: 10:2:38}
  - {detector: near-ml, adc_bits: inf, snr: "-2:1:4, 10, 38"}   # BND+NCD is for one bit only
