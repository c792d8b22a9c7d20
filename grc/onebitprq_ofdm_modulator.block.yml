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
  Turns the users' data symbols into OFDM symbols in time, each with its cyclic prefix. Put it before MIMO Channel to send your own data over OFDM. The DFT is unitary.

  Input:
    in: a vector of K data symbols for each data carrier, one OFDM symbol after another

  Output:
    x: a vector of the K users' samples for each instant, tagged with the grid

  Parameters:
    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    OFDM Grid: Add an OFDM Grid block and type its ID here, as in the link's other blocks. None is 128 tones, all with data, and a prefix of 16.

file_format: 1
