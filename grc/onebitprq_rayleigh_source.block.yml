id: onebitprq_rayleigh_source
label: Rayleigh Source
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
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '30'
- id: frame_len
  label: Frame Length
  dtype: int
  default: '100'
- id: num_frames
  label: Frames
  dtype: int
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: num_pilots
  label: Pilots
  category: Channel
  dtype: int
  default: '0'
  hide: ${ 'none' if num_pilots else 'part' }
- id: pilots
  label: Own Pilots
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: csi_error_var
  label: CSI Error Variance
  category: Channel
  dtype: real
  default: '0.0'
  hide: part
- id: channel
  label: Channel File
  category: Channel
  dtype: file_open
  default: ''
  hide: ${ 'none' if channel else 'part' }
- id: channel_var
  label: Variable
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'part' if channel else 'all' }
- id: channel_axes
  label: Axes
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'part' if channel else 'all' }
- id: power_control
  label: Power Control
  category: Channel
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: ['On, with a warning', 'On', 'Off']
  hide: ${ 'part' if channel else 'all' }
- id: user_gains_db
  label: User Gains (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: frequency_offset
  label: Frequency Offset
  category: Impairments
  dtype: raw
  default: '0.0'
  hide: part
- id: idle_len
  label: Mean Gap
  category: Impairments
  dtype: int
  default: '0'
  hide: ${ 'none' if idle_len else 'part' }
- id: ofdm
  label: OFDM Grid
  category: OFDM
  dtype: raw
  default: None
  hide: ${ 'part' if ofdm is None else 'none' }
- id: taps
  label: Taps
  category: OFDM
  dtype: raw
  default: None
  hide: ${ 'all' if ofdm is None else 'none' }
- id: delay_profile
  label: Delay Profile
  category: OFDM
  dtype: raw
  default: '"uniform"'
  hide: ${ 'all' if ofdm is None else 'part' }

outputs:
- label: y
  domain: stream
  dtype: complex
  vlen: ${num_antennas}
- label: sent
  domain: stream
  dtype: complex
  vlen: ${num_users}
  optional: true

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ -100 <= snr_db <= 150 }
- ${ num_pilots < frame_len <= 10000000 }
- ${ num_frames >= 0 }
- ${ seed >= 0 }
- ${ 0 <= num_pilots <= 65536 }
- ${ csi_error_var >= 0 }
- ${ 0 <= idle_len <= 5000000 }
- ${ ofdm is None or pilots is not None or (frame_len - num_pilots) % ofdm.symbol_len == 0 }
- ${ ofdm is None or taps is None or 1 <= taps <= ofdm.cp_len + 1 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.rayleigh_source(
        num_antennas=${num_antennas},
        num_users=${num_users},
        order=${order},
        snr_db=${snr_db},
        frame_len=${frame_len},
        num_frames=${num_frames},
        seed=${seed},
        num_pilots=${num_pilots},
        pilots=${pilots},
        csi_error_var=${csi_error_var},
        channel=${channel},
        channel_var=${channel_var},
        channel_axes=${channel_axes},
        power_control=${power_control},
        user_gains_db=${user_gains_db},
        frequency_offset=${frequency_offset},
        idle_len=${idle_len},
        ofdm=${ofdm},
        taps=${ taps if ofdm != 'None' else None },
        delay_profile=${ delay_profile if ofdm != 'None' else '"uniform"' },
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_csi_error_var(${csi_error_var})

documentation: |-
  Random QAM symbols from K users, through block fading and noise to N antennas.

  Output:
    y: the received vector, tagged with each frame's link state
    sent: the symbols sent

  Parameters:
    Antennas: N.
    Users: K.
    Modulation: Square QAM of unit power, Gray labelled.
    SNR (dB): N0 = 10^(-SNR/10). A change takes effect at the next frame.
    Frame Length: Items that share one channel, pilots included.
    Frames: 0 never ends.
    Seed: Frame i depends on the seed and i alone.
    Pilots: Leading items of each frame.
    Own Pilots: A (pilots, users) array; None is the default sequence.
    CSI Error Variance: Of each entry's error in the csi tag.
    Channel File: A NumPy, MATLAB, HDF5, NetCDF or CSV file, in place of Rayleigh fading.
    Variable: Only if the file holds several that could be the channel.
    Axes: Only if the shape is ambiguous: d(raws), a(ntennas), u(sers) and q (I and Q), in order.
    Power Control: Scales each user of the file to power 1. Turn it off to keep their differences, as in a near-far study.
    User Gains (dB): One for each user, such as [0, -2, -4, -6], for a near-far study. The SNR is that of a user at 0 dB, and the csi tag includes the gains.
    Frequency Offset: In cycles a sample. A list gives each user's own; one number bounds offsets that are drawn from the seed. The csi tag is the channel at the frame's first item, so only Uplink Receiver follows the rotation.
    Mean Gap: After each frame nobody sends for a random number of items, from 0 to twice this. Use it to test a receiver that must find the frames.
    OFDM Grid: The name of an OFDM Grid block, or None for a narrowband link. Frame Length and Pilots then count samples in time: a preamble, then whole OFDM symbols. The sent port has the users' samples in time, which BER Sink demodulates.
    Taps: The length of the channel's impulse response, up to the prefix plus 1. None is one tap, or those of the channel file.
    Delay Profile: "uniform", "exponential" (falling by 20 dB from the first tap to the last), or a list of the taps' powers in dB. The powers are scaled to sum to 1.

file_format: 1
