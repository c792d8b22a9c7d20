# Near-ML with the channel estimated from pilots, and again from the decided data.
title: Estimated channels
detector: near-ml
snr: 30
target_errors: 0
max_bits: 2e7
cases:
  - {users: 4, pilots: 20}
  - {users: 4, pilots: 20, frame_len: 500, quantizer: [prq, ztq], reestimate: yes}
  - {users: 4, pilots: 20, frame_len: 500, quantizer: ztq}
  - {users: 8, pilots: [64, 128]}
