id: onebitprq_uplink_receiver
label: Uplink Receiver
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
- id: order
  label: Modulation
  dtype: int
  default: '16'
  options: ['4', '16', '64', '256', '1024', '4096']
  option_labels: [QPSK, 16-QAM, 64-QAM, 256-QAM, 1024-QAM, 4096-QAM]
- id: frame_len
  label: Frame Length
  dtype: int
  default: '100'
- id: num_pilots
  label: Pilots
  dtype: int
  default: '32'
- id: pilots
  label: Own Pilots
  dtype: raw
  default: None
  hide: part
- id: thresholds
  label: Nominal Thresholds
  dtype: raw
  default: None
  hide: part
- id: noise_var
  label: Noise Guess
  dtype: raw
  default: None
  hide: part
- id: soft
  label: Soft Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: backend
  label: Backend
  category: Speed
  dtype: enum
  default: auto
  options: [auto, numba, numpy]
  option_labels: [Automatic, Numba, NumPy]
  hide: part
- id: num_threads
  label: Threads
  category: Speed
  dtype: int
  default: '1'
  hide: part
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: '1'
  hide: ${ 'part' if adc_bits in (1, None) else 'none' }
- id: adc_step
  label: ADC Step
  dtype: raw
  default: None
  hide: ${ 'all' if adc_bits in (1, float('inf')) else 'part' }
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
- label: out
  domain: stream
  dtype: complex
  vlen: ${num_users}
- label: llr
  domain: stream
  dtype: float
  vlen: ${ num_users * (order.bit_length() - 1) }
  optional: true
  hide: ${ not soft }
- domain: message
  id: frames
  optional: true

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ 0 <= num_pilots <= 65536 }
- ${ num_pilots < frame_len }
- ${ noise_var is None or noise_var > 0 }
- ${ 1 <= num_threads <= 256 }
- ${ adc_bits in (1, 2, 3, 4, 5, 6, 7, float('inf')) }
- ${ adc_step is None or adc_step > 0 }
- ${ ofdm is None or pilots is not None or (frame_len - num_pilots) % ofdm.symbol_len == 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.uplink_receiver(
        num_antennas=${num_antennas},
        num_users=${num_users},
        order=${order},
        frame_len=${frame_len},
        num_pilots=${num_pilots},
        pilots=${pilots},
        thresholds=${thresholds},
        noise_var=${noise_var},
        soft=${soft},
        backend='${backend}',
        num_threads=${num_threads},
        adc_bits=${adc_bits},
        adc_step=${adc_step},
        ofdm=${ofdm},
    )

documentation: |-
  A receiver that is told nothing but the pilots. It finds the frames, learns the channel, the frequency offsets, the thresholds and the noise, and decides the data.

  Input:
    r: ADC samples, which may begin anywhere and have gaps between frames; they need no tags

  Output:
    out: decisions on the data alone, with each frame's estimates as tags on its first item
    llr: their LLRs, user by user, most significant bit first; positive means 1
    frames: a dict for each frame, with its start, its estimates and whether to trust it

  Parameters:
    Antennas: N, the length of each input vector.
    Users: K, the length of each output vector.
    Modulation: The data's square QAM, of unit power and Gray labelled.
    Frame Length: The items in a frame, pilots included, as the users send it.
    Pilots: How many open each frame. More find weaker frames; fewer allow larger frequency offsets. 0 takes the count from Own Pilots.
    Own Pilots: A (pilots, users) array, if the users do not send the default sequence.
    Nominal Thresholds: The N values that the comparators were set to, if you know them. The true ones are learned either way, and the estimates come in the unit of these.
    Noise Guess: A first guess of N0, in the unit of the thresholds. None is usually fine.
    Soft Output: Adds the llr port, for a decoder that takes soft bits.
    Backend: Compiled kernels, or the readable NumPy code, which is much slower.
    Threads: Threads that share each frame's detection. Raise it if cores are idle.
    ADC Bits: Those of the samples: 1 to 7, or float('inf') for unquantized ones, such as an SDR's.
    ADC Step: The width of each interval, if you know it. The estimates then come in its unit.
    OFDM Grid: The name of an OFDM Grid block, or None for a narrowband link. Frame Length and Pilots then count samples in time: a preamble, then whole OFDM symbols. The outputs have an item for each data tone.

file_format: 1
