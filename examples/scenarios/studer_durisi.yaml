# The set-up of Studer and Durisi's "Quantized Massive MU-MIMO-OFDM Uplink", with 5G's LDPC code in
# place of their convolutional one. Their SNR is ours plus 10·log10(8), so their 12 dB is 2.97 dB.
title: 128×8 16-QAM OFDM, rate 5/6, one bit, estimated channel
antennas: 128
users: 8
order: 16
quantizer: ztq
fft_len: 128
cp_len: 16
carriers: -54:-1, 1:54
taps: 4
pilots: 1152      # 8 symbols
frame_len: 1440   # and 2 of data
code_rate: 5/6
cases:
  - {snr: -3.5:0.5:-2.5, frames: 100}
  - {snr: 2.97, frames: 300}   # so many without a loss put the BLER under 1%
