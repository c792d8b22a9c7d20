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
- id: channel_scale
  label: Scale
  category: Channel
  dtype: enum
  default: None
  options: [None, '"user"', '"frame"', '"set"']
  option_labels: [Not chosen, Each user, Each frame, The whole set]
  hide: ${ 'part' if channel else 'all' }
- id: power_control
  label: Power Control
  category: Channel
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [Not chosen, 'On', 'Off']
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
- id: backend
  label: Backend
  category: Speed
  dtype: enum
  default: auto
  options: [auto, numba, numpy]
  option_labels: [Automatic, Numba, NumPy]
  hide: part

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
- ${ str(channel_scale) == 'None' or str(power_control) == 'None' }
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
        channel_scale=${channel_scale},
        power_control=${power_control},
        user_gains_db=${user_gains_db},
        frequency_offset=${frequency_offset},
        idle_len=${idle_len},
        ofdm=${ofdm},
        taps=${ taps if ofdm != 'None' else None },
        delay_profile=${ delay_profile if ofdm != 'None' else '"uniform"' },
        backend='${backend}',
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_csi_error_var(${csi_error_var})
  - set_frequency_offset(${frequency_offset})

documentation: |-
  Simulates the uplink. K users send random QAM symbols through a fading channel H, and N antennas receive y = Hx + noise. Each frame has a new channel.

  This is the first of the paper's five blocks. Connect y to PRQ Comparator Bank, and sent to BER Sink.

  Output:
    y: a vector of N antenna values for each channel use; each frame's first item is tagged with its channel (csi) and noise variance (noise_var)
    sent: the K symbols that were sent, against which BER Sink counts the errors

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Modulation: The square QAM that the users send, with M points of unit mean power and Gray labels. A larger M carries more bits, and needs more antennas.

    SNR (dB): One user's signal-to-noise ratio at one antenna. The noise variance is N0 = 10^(-SNR/10). You can change it while the flowgraph runs, and it takes effect at the next frame.

    Frame Length: How many items share one channel, pilots included. Short frames average over the fading sooner, and long ones run faster.

    Frames: How many frames to send before the flowgraph ends. Leave it at 0 to run until you stop it, or until BER Sink reaches its target.

    Seed: Chooses the random draws. The same seed gives the same frames every time, so change it for an independent run.

    Pilots: How many items at the start of each frame are known pilots. Leave it at 0 if the detector is to be told the channel, and raise it for a Channel Estimator or an Uplink Receiver.

    Own Pilots: An array of shape (pilots, users). Give it if the users send pilots of your own, and leave it at None for the default sequence.

    CSI Error Variance: Adds a random error of this variance to each entry of the channel that the detector is told. Raise it from 0 to see what imperfect channel state information (CSI) costs.

    Channel File: A NumPy, MATLAB, HDF5, NetCDF or CSV file of channel matrices. Choose one to use measured or ray-traced channels in place of Rayleigh fading.

    Variable: The name of the channel's variable in that file. Set it only if the file holds several that could be the channel.

    Axes: That variable's axes in order, as letters: d for draws, a for antennas, u for users, t for taps, and q for I and Q. Set it, such as to dau, only if the shape is ambiguous.

    Scale: What is brought to a mean power of 1 in the file's channels. Each user removes all differences in power, each frame keeps those between users, and the whole set keeps the fading too. Until you choose, each user is scaled, with a warning.

    Power Control: On is the Scale of each user, and Off that of each frame. Choose either this or Scale, and leave the other.

    User Gains (dB): A list with a gain for each user, such as [0, -2, -4, -6]. Set it for a near-far study. The SNR is that of a user at 0 dB, and the csi tag includes the gains.

    Frequency Offset: The error of the users' carriers, in cycles a sample. A list gives each user's own, and one number bounds offsets that are drawn from the seed. Set it to test Uplink Receiver. No other block follows the rotation, as the csi tag is the channel at the frame's first item.

    Mean Gap: After each frame nobody sends for a random number of items, from 0 to twice this. Raise it to test a receiver that must find the frames.

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a narrowband link. Frame Length and Pilots then count samples in time, and a frame is a preamble followed by whole OFDM symbols. The sent port then has the users' samples in time, which BER Sink demodulates.

    Taps: The length of the channel's impulse response, in samples. Raise it, up to the prefix plus 1, for multipath. None is one tap, or those of the channel file.

    Delay Profile: How the power is shared among the taps. Give "uniform", "exponential" (falling by 20 dB from the first tap to the last), or a list of powers in dB to match a channel model. The powers are scaled to sum to 1.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and slower code, as when you debug.

file_format: 1
