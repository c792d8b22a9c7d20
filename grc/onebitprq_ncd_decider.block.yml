id: onebitprq_ncd_decider
label: NCD Decider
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
- id: list_size
  label: List Size
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
- id: gamma
  label: Unreliable Distance
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
- id: gamma_shrink
  label: Shrink Factor
  category: Hyperparameters
  dtype: raw
  default: None
  hide: part
- id: max_unreliable
  label: Max Unreliable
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
- label: est
  domain: stream
  dtype: complex
  vlen: ${num_users}

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${num_users}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ list_size is None or 1 <= list_size <= 4096 }
- ${ gamma is None or 0 <= gamma <= 10 }
- ${ gamma_shrink is None or 0.01 <= gamma_shrink <= 0.999 }
- ${ max_unreliable is None or 0 <= max_unreliable <= 16 }
- ${ 1 <= num_threads <= 256 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.ncd_decider(
        num_antennas=${num_antennas},
        num_users=${num_users},
        order=${order},
        list_size=${list_size},
        gamma=${gamma},
        gamma_shrink=${gamma_shrink},
        max_unreliable=${max_unreliable},
        backend='${backend}',
        num_threads=${num_threads},
    )
  callbacks:
  # Companion would rewrite a bare keyword that is also the name of a variable.
  - >-
    set_options(**{
    'list_size': ${list_size},
    'gamma': ${gamma},
    'gamma_shrink': ${gamma_shrink},
    'max_unreliable': ${max_unreliable}})

documentation: |-
  The Nearest Codeword Detector, the paper's Algorithm 2. A hyperparameter left at None has the paper's value.

  Input:
    r: one-bit samples, tagged with csi, noise_var and thresholds
    est: estimates from a first stage

  Output:
    out: decided points, with the tags of r; 0 on pilots

  Parameters:
    Antennas: N.
    Users: K.
    Modulation: Square QAM of unit power, Gray labelled.
    List Size: P = 2K.
    Unreliable Distance: gamma = a quarter of the spacing of the levels.
    Shrink Factor: 0.95.
    Max Unreliable: U_max = K, but at most 12.
    Backend: Compiled kernels, or the readable NumPy code.
    Threads: Threads that share each chunk.

file_format: 1
