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
  The paper's linear first stages. A change takes effect at the next frame.

  Input:
    r: ADC samples, tagged with csi, noise_var and thresholds

  Output:
    est: unsliced estimates; 0 on pilots

  Parameters:
    Antennas: N.
    Users: K.
    Method: MRC and ZF use the quantization label. BMRC and BZF use the Bussgang gain and bias of each comparator. MMSE also weighs the noise, and BMMSE the correlated quantization errors too, which is slower and usually best.
    Threads: Threads that share each chunk.
    OFDM Grid: The name of an OFDM Grid block, or None for a narrowband link. The output then has an item for each data tone, and none for the preamble.

file_format: 1
