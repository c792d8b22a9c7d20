id: onebitprq_link_tagger
label: Link Tagger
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
  default: '0'
  options: ['0', '4', '16', '64', '256', '1024', '4096']
  option_labels: [Not stated, QPSK, 16-QAM, 64-QAM, 256-QAM, 1024-QAM, 4096-QAM]
  hide: ${ 'none' if order else 'part' }
- id: frame_len
  label: Frame Length
  dtype: int
  default: '0'
- id: noise_var
  label: Noise Variance
  dtype: raw
  default: None
- id: thresholds
  label: Thresholds
  dtype: raw
  default: None
  hide: part
- id: csi
  label: Channel
  dtype: raw
  default: None
  hide: part
- id: csi_error_var
  label: CSI Error Variance
  dtype: raw
  default: None
  hide: part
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
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: None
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
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (0, 4, 16, 64, 256, 1024, 4096) }
- ${ frame_len == 0 or num_pilots < frame_len <= 10000000 }
- ${ noise_var is None or noise_var > 0 }
- ${ thresholds is None or len(thresholds) in (0, num_antennas) }
- ${ csi is None or ofdm is not None or len(csi) in (0, num_antennas, num_antennas * num_users) }
- ${ csi_error_var is None or csi_error_var >= 0 }
- ${ 0 <= num_pilots <= 65536 }
- ${ adc_bits in (None, 1, 2, 3, 4, 5, 6, 7, float('inf')) }
- ${ adc_step is None or adc_step > 0 }
- ${ ofdm is None or pilots is not None or frame_len == 0 or (frame_len - num_pilots) % ofdm.symbol_len == 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.link_tagger(
        num_antennas=${num_antennas},
        num_users=${num_users},
        order=${order},
        frame_len=${frame_len},
        noise_var=${noise_var},
        thresholds=${thresholds},
        csi=${csi},
        csi_error_var=${csi_error_var},
        num_pilots=${num_pilots},
        pilots=${pilots},
        adc_bits=${adc_bits},
        adc_step=${adc_step},
        ofdm=${ofdm},
    )
  callbacks:
  - set_noise_var(${noise_var})
  - set_thresholds(${thresholds})
  - set_csi(${csi})
  - set_csi_error_var(${csi_error_var})
  - set_adc_bits(${adc_bits})
  - set_adc_step(${adc_step})

documentation: |-
  Tags a stream from hardware or a file with what the detectors need to know about its link. The first item starts a frame. A value left at None, or a count left at 0, adds no tag. A change takes effect at the next frame.

  Input:
    r: a vector of N samples for each channel use

  Output:
    r: the same samples, with the tags on each frame's first item

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Modulation: State it if you know the users' QAM. A detector that is set to another then reports an error.

    Frame Length: How many items share one channel, pilots included. Set it if pilots repeat. With 0 the stream keeps its own frames, or else is one endless frame.

    Noise Variance: N0, the variance of one complex sample's noise, in the thresholds' unit squared. Detectors need it, so set it unless the stream is tagged with it already.

    Thresholds: A list of the N complex thresholds of the comparators. Set it unless they are all zero, which detectors assume without this tag.

    Channel: The channel, as a matrix of shape (antennas, users) in the unit of the thresholds. Set it if you know it, and leave it at None ahead of a Channel Estimator.

    CSI Error Variance: The variance of each entry's error in that channel. Set it if the channel is an estimate, so that Near-ML, EP and ML can allow for the error.

    Pilots: How many items at the start of each frame are pilots. Set it so that a Channel Estimator finds them, and the detectors pass over them.

    Own Pilots: An array of shape (pilots, users). Give it if the users send pilots of your own, and leave it at None for the default sequence.

    ADC Bits: Set it if the samples have 2 to 7 bits, as odd numbers, or to float('inf') if they are unquantized. This block does not quantize.

    ADC Step: The width of each of the ADC's intervals, in the unit of the thresholds. Set it for 2 to 7 bits, where the detectors need it.

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a narrowband link. Frame Length and Pilots then count samples in time, and a frame is a preamble followed by whole OFDM symbols. Channel may then have the shape (taps, antennas, users).

file_format: 1
