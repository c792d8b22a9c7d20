# 5G's uplink behind ADCs of one bit, two bits and full resolution. The receiver is told only the
# format. Draw it with `onebitprq plot FOLDER --y bler`.
title: 16×4 PUSCH, MCS 20 (64-QAM), 6 resource blocks, 4 taps
antennas: 16
users: 4
pusch: {num_prbs: 6, fft_len: 128, mcs: 20}
taps: 4
frames: 20
cases:
  - {adc_bits: 1, snr: "6:1:10"}
  - {adc_bits: 2, snr: "0:0.5:2"}
  - {adc_bits: inf, snr: "-1.5:0.5:0.5"}
