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
  Decides the users' symbols with the Nearest Codeword Detector (NCD), the paper's Algorithm 2. It lists the points around a first estimate, keeps those whose noiseless samples are nearest r, and picks the likeliest.

  This is the fourth of the paper's five blocks. Connect out to BER Sink.

  Input:
    r: a vector of N one-bit samples for each channel use, tagged with the channel (csi), the noise variance (noise_var) and the thresholds
    est: the K estimates that BND Equalizer or Linear Equalizer made from the same samples

  Output:
    out: a vector of K constellation points for each channel use, with the tags of r; 0 on pilots

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Modulation: The square QAM that the users send, with M points of unit mean power and Gray labels. Choose the same as at the source.

    List Size: How many candidate vectors are compared by their exact likelihood. None is the paper's P = 2K. Raise it to search harder, at some cost in speed.

    Unreliable Distance: An I or Q estimate this close to a decision boundary is unreliable, and the levels on both sides are tried. None is the paper's gamma, a quarter of the spacing of the levels. Raise it if the estimates are coarse.

    Shrink Factor: While too many estimates are unreliable, that distance is multiplied by this factor. None is the paper's 0.95, which seldom needs changing.

    Max Unreliable: The most I and Q estimates of one vector that may be unreliable. Each doubles the candidates, so lower it for speed. None is the paper's U_max = K, but at most 12.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and much slower code, as when you debug.

    Threads: How many threads share this block's work. Raise it if this block limits the speed and cores are idle.

file_format: 1
