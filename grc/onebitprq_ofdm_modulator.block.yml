id: onebitprq_ofdm_modulator
label: OFDM Modulator
flags: [python]

parameters:
- id: num_users
  label: Users
  dtype: int
  default: '4'
- id: ofdm
  label: OFDM Grid
  dtype: raw
  default: None

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${num_users}

outputs:
- label: x
  domain: stream
  dtype: complex
  vlen: ${num_users}

asserts:
- ${ 1 <= num_users <= 64 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.ofdm_modulator(
        num_users=${num_users},
        ofdm=${ofdm},
    )

documentation: |-
  Turns the users' data symbols into OFDM symbols in time, each with its cyclic prefix. The DFT is unitary.

  Input:
    in: one item for each data carrier, symbol after symbol

  Output:
    x: the samples that the users send, tagged with the grid, for MIMO Channel

  Parameters:
    Users: K, the length of each vector.
    OFDM Grid: The name of an OFDM Grid block. None is 128 tones, all with data, and a prefix of 16.

file_format: 1
