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
  Estimates the channel from the one-bit samples of each frame's pilots.

  Input:
    r: ADC samples, tagged with noise_var and thresholds

  Output:
    r: the same samples, with csi and csi_error_var on each frame's first data item

  Parameters:
    Antennas: N.
    Users: K.
    Pilots: 0 takes the num_pilots tag.
    Own Pilots: A (pilots, users) array; None takes the pilots tag, or else the default sequence.
    Channel Power: The mean of |h|^2, in the unit of the thresholds and the noise.
    Backend: Compiled kernels, or the readable NumPy code.
    OFDM Grid: The name of an OFDM Grid block, or None for a narrowband link. The pilots are then a preamble in time, and csi has a matrix for each tap that the prefix covers.

file_format: 1
