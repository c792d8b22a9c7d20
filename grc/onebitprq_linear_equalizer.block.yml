id: onebitprq_linear_equalizer
label: Linear Equalizer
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
- id: method
  label: Method
  dtype: string
  default: bzf
  options: [mrc, zf, bmrc, bzf, mmse, bmmse]
  option_labels: [MRC, ZF, BMRC, BZF, MMSE, BMMSE]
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
- label: est
  domain: stream
  dtype: complex
  vlen: ${num_users}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ method in ('mrc', 'zf', 'bmrc', 'bzf', 'mmse', 'bmmse') }
- ${ 1 <= num_threads <= 256 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.linear_equalizer(
        num_antennas=${num_antennas},
        num_users=${num_users},
        method=${method},
        num_threads=${num_threads},
        ofdm=${ofdm},
    )
  callbacks:
  - set_method(${method})

documentation: |-
  Estimates the users' symbols with a linear filter. Use it in place of BND Equalizer as a baseline, or for ADCs of more bits.

  Input:
    r: a vector of N ADC samples for each channel use, tagged with the channel (csi), the noise variance (noise_var) and the thresholds

  Output:
    est: a vector of K estimates for each channel use, not yet rounded to the constellation; 0 on pilots

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Method: MRC (maximum-ratio combining) ignores the other users, ZF (zero forcing) cancels them, and MMSE also weighs the noise. These three treat the quantizer as one fixed gain. BMRC and BZF use each comparator's own Bussgang gain and bias. BMMSE also weighs the correlated quantization errors, which is slower and usually best. A change takes effect at the next frame.

    Threads: How many threads share this block's work. Raise it if this block limits the speed and cores are idle.

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a narrowband link. The output then has an item for each data tone, and none for the preamble.

file_format: 1
