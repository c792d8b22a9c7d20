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
  Estimates the users' symbols with the Boxed Newton Detector (BND), the paper's Algorithm 1. It maximises the likelihood of the one-bit samples by Newton's method, with a penalty that keeps the estimate near the constellation's box.

  This is the third of the paper's five blocks. Connect est to NCD Decider.

  Input:
    r: a vector of N one-bit samples for each channel use, tagged with the channel (csi), the noise variance (noise_var) and the thresholds

  Output:
    est: a vector of K estimates for each channel use, not yet rounded to the constellation; 0 on pilots

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Modulation: The square QAM that the users send, with M points of unit mean power and Gray labels. Choose the same as at the source.

    Max Iterations: The most Newton steps that BND takes for one vector. None is the paper's T_max = 15. Lower it to trade errors for speed.

    Damping SNR (dB): BND never assumes a higher SNR than this, which keeps its steps stable. None is the paper's 20 - 160 K/N. Set it yourself if there are fewer than 8 antennas for each user, where that rule does poorly.

    Box Penalty: How hard BND pulls an estimate back once it lies beyond the outermost points. None is the paper's theta = 20. Set it to 0 to see BND without its box.

    Tolerance: BND stops once a step's squared length is below this share of the estimate's. None is the paper's epsilon = 1e-4 / log2 M. Raise it to stop sooner.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and much slower code, as when you debug.

    Threads: How many threads share this block's work. Raise it if this block limits the speed and cores are idle.

file_format: 1
