id: onebitprq_pusch
label: 5G PUSCH Format
flags: [show_id, python]

parameters:
- id: num_users
  label: Users
  dtype: int
  default: '4'
- id: num_prbs
  label: Resource Blocks
  dtype: int
  default: '12'
- id: fft_len
  label: FFT Length
  dtype: int
  default: '256'
- id: mcs
  label: MCS
  dtype: int
  default: '20'
- id: mcs_table
  label: MCS Table
  dtype: int
  default: '1'
  options: ['1', '2']
  option_labels: [Up to 64-QAM, Up to 256-QAM]
- id: subcarrier_spacing
  label: Subcarrier Spacing
  dtype: real
  default: '30e3'
  options: ['15e3', '30e3']
  option_labels: [15 kHz, 30 kHz]
- id: additional_dmrs
  label: Additional DMRS
  dtype: int
  default: '1'
  hide: part
- id: cell_id
  label: Cell ID
  dtype: int
  default: '1'
  hide: part
- id: rntis
  label: RNTIs
  dtype: raw
  default: None
  hide: part
- id: first_slot
  label: First Slot
  dtype: int
  default: '0'
  hide: part
- id: carrier_frequency
  label: Carrier Frequency
  dtype: real
  default: '0'
  hide: part

value: ${ onebitprq.Pusch(num_users, num_prbs, fft_len, mcs, mcs_table, subcarrier_spacing, additional_dmrs, cell_id, rntis, first_slot, carrier_frequency) }

templates:
  imports: import onebitprq
  var_make: |-
    self.${id} = ${id} = onebitprq.Pusch(
        num_users=${num_users},
        num_prbs=${num_prbs},
        fft_len=${fft_len},
        mcs=${mcs},
        mcs_table=${mcs_table},
        subcarrier_spacing=${subcarrier_spacing},
        additional_dmrs=${additional_dmrs},
        cell_id=${cell_id},
        rntis=${rntis},
        first_slot=${first_slot},
        carrier_frequency=${carrier_frequency},
    )

documentation: |-
  A variable that describes the slots of a 5G uplink. It has no ports: type its ID in the Frame Format parameter of Uplink Transmitter and Uplink Receiver. The stream must begin with a slot, as the receiver does not search.

  Parameters:
    Users: The number of users, K, up to 8. User k has DMRS port k.

    Resource Blocks: Of 12 subcarriers each, up to 273. Every user sends on all of them.

    FFT Length: A multiple of 128 that holds the subcarriers. The sample rate is this times the spacing.

    MCS: The index of the modulation and coding scheme.

    MCS Table: Table 1 goes up to 64-QAM, and table 2 up to 256-QAM.

    Subcarrier Spacing: 15 or 30 kHz.

    Additional DMRS: The further DMRS positions: up to 3, or 1 with more than 4 users.

    Cell ID: It seeds the DMRS and the scrambler.

    RNTIs: A list of the users' identities. None is 1, 2 and so on.

    First Slot: The number, within its radio frame of 10 ms, of the slot with which the stream begins.

    Carrier Frequency: In hertz, for the phase that the standard gives each symbol. 0 is none.

file_format: 1
