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
  A variable that says which OFDM tones carry what. It has no ports: type its ID in the OFDM Grid parameter of the other blocks. If the ID is grid, then grid.symbol_len is the number of samples in one OFDM symbol, prefix included.

  Parameters:
    Tones: The length of the FFT, which counts the empty tones too. More tones make the prefix a smaller share of each symbol.

    Prefix: The number of samples in the cyclic prefix. Make it at least as long as the channel's longest delay, which is its taps less one.

    Data Carriers: The FFT bins that carry data, in the data's order. Negative ones count from the top. None means all that carry no pilot. Give a list, such as range(-50, 50), to leave guard bands.

    Pilot Carriers: The bins on which every user sends a known value in every symbol. Give some, such as (-21, -7, 7, 21), to help Uplink Receiver follow the phase. They must not be among the data carriers.

    Pilot Symbols: The complex values that are sent on those bins. Give one for each pilot carrier, such as (1, 1, 1, -1).

file_format: 1
