id: onebitprq_mimo_detector
label: MIMO Detector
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
- id: detector
  label: Detector
  dtype: string
  default: near-ml
  options: [near-ml, bnd+ncd, mrc, zf, bmrc, bzf, bnd, obmnet, svm, mrc+ncd, zf+ncd, bmrc+ncd, bzf+ncd,
    obmnet+ncd, svm+ncd, mrc+nns, zf+nns, bmrc+nns, bzf+nns, bnd+nns, obmnet+nns, svm+nns, ml, ep,
    mmse, bmmse, mmse+ncd, bmmse+ncd, mmse+nns, bmmse+nns]
  option_labels: [Near-ML, BND+NCD, MRC, ZF, BMRC, BZF, BND, OBMNet, SVM, MRC+NCD, ZF+NCD, BMRC+NCD, BZF+NCD,
    OBMNet+NCD, SVM+NCD, MRC+NNS, ZF+NNS, BMRC+NNS, BZF+NNS, BND+NNS, OBMNet+NNS, SVM+NNS, ML, EP,
    MMSE, BMMSE, MMSE+NCD, BMMSE+NCD, MMSE+NNS, BMMSE+NNS]
- id: own_function
  label: Own Function
  dtype: raw
  default: None
  hide: ${ 'part' if own_function is None else 'none' }
- id: soft
  label: Soft Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: list_width
  label: List Width
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if detector == 'near-ml' or (soft and detector != 'ep') else 'all' }
- id: max_iterations
  label: Max Iterations
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if 'bnd' in detector else 'all' }
- id: damping_snr_db
  label: Damping SNR (dB)
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if 'bnd' in detector else 'all' }
- id: penalty
  label: Box Penalty
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if 'bnd' in detector else 'all' }
- id: tolerance
  label: Tolerance
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if 'bnd' in detector else 'all' }
- id: list_size
  label: List Size
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if '+' in detector else 'all' }
- id: gamma
  label: Unreliable Distance
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if '+' in detector else 'all' }
- id: gamma_shrink
  label: Shrink Factor
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if '+' in detector else 'all' }
- id: max_unreliable
  label: Max Unreliable
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if '+' in detector else 'all' }
- id: step_sizes
  label: Step Sizes
  category: Hyperparameters
  dtype: raw
  default: None
  hide: ${ 'part' if 'obmnet' in detector else 'all' }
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

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ list_width is None or 1 <= list_width <= 1024 }
- ${ max_iterations is None or 0 <= max_iterations <= 1000 }
- ${ damping_snr_db is None or -100 <= damping_snr_db <= 150 }
- ${ penalty is None or 0 <= penalty <= 1e9 }
- ${ tolerance is None or 0 <= tolerance <= 1e9 }
- ${ list_size is None or 1 <= list_size <= 4096 }
- ${ gamma is None or 0 <= gamma <= 10 }
- ${ gamma_shrink is None or 0.01 <= gamma_shrink <= 0.999 }
- ${ max_unreliable is None or 0 <= max_unreliable <= 16 }
- ${ 1 <= num_threads <= 256 }
- ${ ofdm is None or own_function is not None or detector in ('ep', 'mrc', 'zf', 'mmse', 'bmrc', 'bzf', 'bmmse') }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.mimo_detector(
        num_antennas=${num_antennas},
        num_users=${num_users},
        order=${order},
        detector=(${own_function}) or ${detector},
        soft=${soft},
        list_width=${list_width},
        max_iterations=${max_iterations},
        damping_snr_db=${damping_snr_db},
        penalty=${penalty},
        tolerance=${tolerance},
        list_size=${list_size},
        gamma=${gamma},
        gamma_shrink=${gamma_shrink},
        max_unreliable=${max_unreliable},
        step_sizes=${step_sizes},
        backend='${backend}',
        num_threads=${num_threads},
        ofdm=${ofdm},
    )
  callbacks:
  - set_detector((${own_function}) or ${detector})
  # Companion would rewrite a bare keyword that is also the name of a variable.
  - >-
    set_options(**{
    'list_width': ${list_width},
    'max_iterations': ${max_iterations},
    'damping_snr_db': ${damping_snr_db},
    'penalty': ${penalty},
    'tolerance': ${tolerance},
    'list_size': ${list_size},
    'gamma': ${gamma},
    'gamma_shrink': ${gamma_shrink},
    'max_unreliable': ${max_unreliable},
    'step_sizes': ${step_sizes}})

documentation: |-
  The whole receiver in one block. A change takes effect at the next frame. A hyperparameter left at None has its default.

  Input:
    r: ADC samples, tagged with csi, noise_var and thresholds

  Output:
    out: decisions; 0 on pilots
    llr: LLRs (EP's own, otherwise near-ML's), user by user, most significant bit first; positive means 1

  Parameters:
    Antennas: N.
    Users: K.
    Modulation: Square QAM of unit power, Gray labelled.
    Detector: svm and obmnet need zero thresholds; ml needs a small system.
    Own Function: Your detector, in place of the one above: a function (r, link, order), such as my_module.mine from a Python Module block, or "my_file.py:mine".
    Soft Output: Adds the llr port.
    List Width: Near-ML's candidates; None needs no tuning.
    Max Iterations: T_max = 15.
    Damping SNR (dB): 20 - 160 K/N, which does poorly once K/N is above 1/8.
    Box Penalty: theta = 20.
    Tolerance: epsilon = 1e-4 / log2 M.
    List Size: P = 2K.
    Unreliable Distance: gamma = a quarter of the spacing of the levels.
    Shrink Factor: 0.95.
    Max Unreliable: U_max = K, but at most 12.
    Step Sizes: OBMNet's, from onebitprq train-obmnet.
    Backend: Compiled kernels, or the readable NumPy code.
    Threads: Threads that share each chunk.
    OFDM Grid: The name of an OFDM Grid block, or None for a narrowband link. Choose EP or a linear detector with it. The outputs then have an item for each data tone, and none for the preamble.

file_format: 1
