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
  Decides the users' symbols with any of the detectors, in one block. Use it in place of BND Equalizer and NCD Decider to compare detectors, or to get soft bits. A change takes effect at the next frame.

  Input:
    r: a vector of N ADC samples for each channel use, tagged with the channel (csi), the noise variance (noise_var) and the thresholds

  Output:
    out: a vector of K constellation points for each channel use; 0 on pilots
    llr: with Soft Output, each bit's log-likelihood ratio, user by user and most significant bit first; positive means 1

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Modulation: The square QAM that the users send, with M points of unit mean power and Gray labels. Choose the same as at the source.

    Detector: Near-ML comes close to maximum likelihood, and is the one to try for the fewest errors. BND+NCD is the paper's receiver. EP (expectation propagation) suits many users at low SNR, and OFDM. ML tries every vector, so it needs a small system. MRC, ZF, MMSE and their B forms are those of Linear Equalizer. SVM and OBMNet need zero thresholds. +NCD and +NNS (nearest-neighbour search) add a search around the first estimate.

    Own Function: Set it to run your own detector in place of the one above. Give a function (r, link, order), such as my_module.mine from a Python Module block, or the text "my_file.py:mine".

    Soft Output: Adds the llr port. Turn it on to feed a decoder that takes soft bits, such as those of gr-fec. Near-ML, EP, ML and a function with an argument soft give their own. Beside any other detector they are Near-ML's, or in OFDM EP's.

    List Width: How many candidate vectors Near-ML keeps. None chooses by the users and the noise, and needs no tuning. Lower it to trade errors for speed.

    Max Iterations: The most Newton steps that BND takes for one vector. None is the paper's T_max = 15. Lower it to trade errors for speed.

    Damping SNR (dB): BND never assumes a higher SNR than this, which keeps its steps stable. None is the paper's 20 - 160 K/N. Set it yourself if there are fewer than 8 antennas for each user, where that rule does poorly.

    Box Penalty: How hard BND pulls an estimate back once it lies beyond the outermost points. None is the paper's theta = 20. Set it to 0 to see BND without its box.

    Tolerance: BND stops once a step's squared length is below this share of the estimate's. None is the paper's epsilon = 1e-4 / log2 M. Raise it to stop sooner.

    List Size: How many candidate vectors are compared by their exact likelihood. None is the paper's P = 2K. Raise it to search harder, at some cost in speed.

    Unreliable Distance: An I or Q estimate this close to a decision boundary is unreliable, and the levels on both sides are tried. None is the paper's gamma, a quarter of the spacing of the levels. Raise it if the estimates are coarse.

    Shrink Factor: While too many estimates are unreliable, that distance is multiplied by this factor. None is the paper's 0.95, which seldom needs changing.

    Max Unreliable: The most I and Q estimates of one vector that may be unreliable. Each doubles the candidates, so lower it for speed. None is the paper's U_max = K, but at most 12.

    Step Sizes: A list with a step for each layer of OBMNet. None takes those trained for 128 antennas, 8 users and 16-QAM. For another system, give the numbers that onebitprq train-obmnet prints, in brackets.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and much slower code, as when you debug.

    Threads: How many threads share this block's work. Raise it if this block limits the speed and cores are idle.

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a narrowband link. With a grid, choose EP or a linear detector. The outputs then have an item for each data tone, and none for the preamble.

file_format: 1
