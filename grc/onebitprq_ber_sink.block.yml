id: onebitprq_ber_sink
label: BER Sink
flags: [python]

parameters:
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
- id: target_errors
  label: Stop at Errors
  dtype: int
  default: '0'
  hide: ${ 'none' if target_errors else 'part' }
- id: max_bits
  label: Stop at Bits
  dtype: real
  default: '0'
  hide: ${ 'none' if max_bits else 'part' }
- id: restart_on_change
  label: Restart on Change
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: print_result
  label: Print at End
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: sync
  label: Behind Uplink Receiver
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if sync else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${num_users}
- label: sent
  domain: stream
  dtype: complex
  vlen: ${num_users}

outputs:
- id: ber
  domain: message
  optional: true

asserts:
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ target_errors >= 0 }
- ${ max_bits >= 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.ber_sink(
        num_users=${num_users},
        order=${order},
        target_errors=${target_errors},
        max_bits=${max_bits},
        restart_on_change=${restart_on_change},
        print_result=${print_result},
        sync=${sync},
    )

documentation: |-
  Counts bit errors, skipping pilots and gaps. The 95% interval treats frames as the independent unit.

  Input:
    in: decisions, or estimates to be sliced
    sent: the symbols sent, or with OFDM the samples from Rayleigh Source's sent port

  Output:
    ber: a dict of the running figures

  Parameters:
    Users: K.
    Modulation: Square QAM of unit power, Gray labelled.
    Stop at Errors: Ends the run with the frame that reaches this count; 0 never does.
    Stop at Bits: Likewise for bits.
    Restart on Change: Counts afresh from the first frame after an SNR, quantizer or detector changes.
    Print at End: Prints the BER when the flowgraph stops.
    Behind Uplink Receiver: Turn it on when the decisions come from Uplink Receiver. Frames are then paired with the source's by where they began, a missed frame has half of its bits wrong, and missed, false and untrusted frames are counted.

file_format: 1
