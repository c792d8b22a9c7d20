# The set-up of 1BOX (Mirfarshbafan, Shabany, Nezamalhosseini and Studer), with true and with
# estimated channels. Its SNR is this one plus 10·log10(K/1.28) = 7.96 dB.
title: OFDM in 1BOX's set-up, 128×8 and 16-QAM
antennas: 128
users: 8
order: 16
quantizer: ztq
fft_len: 128
cp_len: 16
carriers: ["-50:49"]
taps: 15
snr: [-7.96, -2.96, 2.04, 7.04]
max_bits: 4e6
min_frames: 20
cases:
  - {detector: [bmmse, ep, genie]}
  - {detector: [bmmse, ep], pilots: 2304}  # 2K OFDM symbols
