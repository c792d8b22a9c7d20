id: onebitprq_channel_estimator
label: Channel Estimator
flags: [python]

parameters:
- id: num_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: num_users
  label: Users
  dtype: int
  default: '4'
- id: num_pilots
  label: Pilots
  dtype: int
  default: '0'
  hide: ${ 'none' if num_pilots else 'part' }
- id: pilots
  label: Own Pilots
  dtype: raw
  default: None
  hide: part
- id: channel_power
  label: Channel Power
  dtype: real
  default: '1.0'
  hide: part
- id: backend
  label: Backend
  category: Speed
  dtype: enum
  default: auto
  options: [auto, numba, numpy]
  option_labels: [Automatic, Numba, NumPy]
  hide: part
- id: ofdm
  label: OFDM Grid
  category: OFDM
  dtype: raw
  default: None
  hide: ${ 'part' if ofdm is None else 'none' }

inputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

outputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ 0 <= num_pilots <= 65536 }
- ${ channel_power > 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.channel_estimator(
        num_antennas=${num_antennas},
        num_users=${num_users},
        num_pilots=${num_pilots},
        pilots=${pilots},
        channel_power=${channel_power},
        backend='${backend}',
        ofdm=${ofdm},
    )

documentation: |-
  Estimates the channel from the samples of each frame's pilots. Put it between the comparators and the detector, so that the detector uses this estimate and not the true channel.

  Input:
    r: a vector of N ADC samples for each channel use, tagged with the frames (frame_len), the noise variance (noise_var) and the thresholds

  Output:
    r: the same samples, with the estimate (csi) and the variance of its error (csi_error_var) tagged on each frame's first data item

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Pilots: How many pilots open each frame. Leave it at 0 if the stream has a num_pilots tag, as that of Rayleigh Source has, or if you give Own Pilots.

    Own Pilots: An array of shape (pilots, users). Give it if the users send pilots of your own that the stream is not tagged with. None takes the pilots tag, or else the default sequence.

    Channel Power: The mean of |h|^2 that you expect, in the unit of the noise variance. It is 1 for the simulated link. Change it if your thresholds and noise are in another unit, such as volts.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and much slower code, as when you debug.

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a narrowband link. The pilots are then a preamble in time, and csi has a matrix for each tap that the prefix covers.

file_format: 1
