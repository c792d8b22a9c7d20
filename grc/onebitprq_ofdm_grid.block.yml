id: onebitprq_ofdm_grid
label: OFDM Grid
flags: [show_id, python]

parameters:
- id: fft_len
  label: Tones
  dtype: int
  default: '128'
- id: cp_len
  label: Prefix
  dtype: int
  default: '16'
- id: carriers
  label: Data Carriers
  dtype: raw
  default: None
- id: pilot_carriers
  label: Pilot Carriers
  dtype: raw
  default: ()
  hide: part
- id: pilot_symbols
  label: Pilot Symbols
  dtype: raw
  default: ()
  hide: part

value: ${ onebitprq.Ofdm(fft_len, cp_len, carriers, pilot_carriers, pilot_symbols) }

templates:
  imports: import onebitprq
  var_make: |-
    self.${id} = ${id} = onebitprq.Ofdm(
        fft_len=${fft_len},
        cp_len=${cp_len},
        carriers=${carriers},
        pilot_carriers=${pilot_carriers},
        pilot_symbols=${pilot_symbols},
    )

documentation: |-
  A variable that says which tones carry what. Put its ID in the OFDM Grid parameter of the other blocks. If the ID is grid, grid.symbol_len is the number of samples in one OFDM symbol, prefix included.

  Parameters:
    Tones: The length of the FFT.
    Prefix: The samples in the cyclic prefix. A channel may have one tap more than this.
    Data Carriers: The data's FFT bins, in the data's order, such as range(-50, 50). Negative ones count from the top. None means all that carry no pilot.
    Pilot Carriers: The bins on which every user sends a known value in every symbol. They help Uplink Receiver to follow the phase.
    Pilot Symbols: One value for each pilot carrier.

file_format: 1
