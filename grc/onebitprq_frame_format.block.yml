id: onebitprq_frame_format
label: Frame Format
flags: [show_id, python]

parameters:
- id: num_users
  label: Users
  dtype: int
  default: '2'
- id: frame_len
  label: Frame Length
  dtype: int
  default: '1040'
- id: order
  label: Modulation
  dtype: int
  default: '16'
  options: ['4', '16', '64', '256', '1024', '4096']
  option_labels: [QPSK, 16-QAM, 64-QAM, 256-QAM, 1024-QAM, 4096-QAM]
- id: pilots
  label: Pilots
  dtype: raw
  default: None
  hide: ${ 'part' if pilots is None else 'none' }
- id: ofdm
  label: OFDM Grid
  dtype: raw
  default: None
  hide: ${ 'part' if ofdm is None else 'none' }
- id: code_rate
  label: Code Rate
  dtype: raw
  default: '0.5'
- id: samples_per_symbol
  label: Samples a Symbol
  dtype: int
  default: '1'
  hide: ${ 'none' if samples_per_symbol != 1 else 'part' if ofdm is None else 'all' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: ${ 'all' if samples_per_symbol == 1 else 'none' }

value: ${ onebitprq.FrameFormat(num_users, frame_len, order, pilots, ofdm, code_rate, samples_per_symbol, rolloff) }

templates:
  imports: import onebitprq
  var_make: |-
    self.${id} = ${id} = onebitprq.FrameFormat(
        num_users=${num_users},
        frame_len=${frame_len},
        order=${order},
        pilots=${pilots},
        ofdm=${ofdm},
        code_rate=${code_rate},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
    )

documentation: |-
  A variable that holds what transmitters and receivers must agree on. It has no ports: type its ID in their Frame Format parameter. If the ID is form, then form.payload_bits is the number of bits that each user sends in a frame.

  Parameters:
    Users: The number of users that may send at the same time, K.

    Frame Length: The symbols in a frame, pilots included. With OFDM it counts samples: the preamble's, and then those of whole OFDM symbols.

    Modulation: The square QAM that the users send.

    Pilots: None is the format's own preamble, which is found under a large frequency offset. Or give a count of the default pilots, or an array of shape (pilots, users).

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a single carrier.

    Code Rate: The rate of 5G's LDPC code, with which each user sends one block and its CRC in a frame. None is no code, and carries no packets.

    Samples a Symbol: From 2 to 8, a single carrier's symbols are root-raised-cosine pulses, as a radio needs. With 1 the receiver must sample each symbol at its peak.

    Roll-off: The pulses' excess bandwidth, as a share of the symbol rate.

file_format: 1
