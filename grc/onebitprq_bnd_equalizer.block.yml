id: onebitprq_bnd_equalizer
label: BND Equalizer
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
- id: max_iterations
  label: Max Iterations
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
- id: damping_snr_db
  label: Damping SNR (dB)
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
- id: penalty
  label: Box Penalty
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
- id: tolerance
  label: Tolerance
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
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

inputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

outputs:
- label: est
  domain: stream
  dtype: complex
  vlen: ${num_users}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ max_iterations is None or 0 <= max_iterations <= 1000 }
- ${ damping_snr_db is None or -100 <= damping_snr_db <= 150 }
- ${ penalty is None or 0 <= penalty <= 1e9 }
- ${ tolerance is None or 0 <= tolerance <= 1e9 }
- ${ 1 <= num_threads <= 256 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.bnd_equalizer(
        num_antennas=${num_antennas},
        num_users=${num_users},
        order=${order},
        max_iterations=${max_iterations},
        damping_snr_db=${damping_snr_db},
        penalty=${penalty},
        tolerance=${tolerance},
        backend='${backend}',
        num_threads=${num_threads},
    )
  callbacks:
  # Companion would rewrite a bare keyword that is also the name of a variable.
  - >-
    set_options(**{
    'max_iterations': ${max_iterations},
    'damping_snr_db': ${damping_snr_db},
    'penalty': ${penalty},
    'tolerance': ${tolerance}})

documentation: |-
  The Boxed Newton Detector, the paper's Algorithm 1. A hyperparameter left at None has the paper's value.

  Input:
    r: one-bit samples, tagged with csi, noise_var and thresholds

  Output:
    est: unsliced estimates; 0 on pilots

  Parameters:
    Antennas: N.
    Users: K.
    Modulation: Square QAM of unit power, Gray labelled.
    Max Iterations: T_max = 15.
    Damping SNR (dB): 20 - 160 K/N, which does poorly once K/N is above 1/8.
    Box Penalty: theta = 20.
    Tolerance: epsilon = 1e-4 / log2 M.
    Backend: Compiled kernels, or the readable NumPy code.
    Threads: Threads that share each chunk.

file_format: 1
