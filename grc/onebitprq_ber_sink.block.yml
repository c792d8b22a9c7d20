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
  label: Print Result
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: report_interval
  label: Report Every (s)
  dtype: real
  default: '2'
  hide: ${ 'part' if print_result else 'all' }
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
- label: rate
  domain: stream
  dtype: float
  optional: true
- id: ber
  domain: message
  optional: true

asserts:
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ target_errors >= 0 }
- ${ max_bits >= 0 }
- ${ 0 <= report_interval <= 86400 }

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
        report_interval=${report_interval} if ${print_result} else 0,
        rate_output=True,
    )

documentation: |-
  Counts the bits that the receiver decided wrongly, and reports the bit error rate (BER) with a 95% confidence interval. Pilots and gaps are not counted. The interval treats frames as the independent unit, because a frame's errors share one channel.

  This is the last of the paper's five blocks. While the flowgraph runs, the BER so far appears in Companion's console. To see it in the flowgraph's window, connect the rate output to a QT GUI Number Sink.

  Input:
    in: the decisions, or estimates, which are first moved to the nearest QAM point
    sent: the symbols sent, or with OFDM the samples from Rayleigh Source's sent port

  Output:
    rate: optional. The BER so far, repeated about 16 times whenever the count has grown. A display may miss a run's last frames, so quote the printed result
    ber: optional. A message with a dict of all the running figures

  Parameters:
    Users: The number of users K, which is the length of each input vector. It must match the source.

    Modulation: The square, Gray-labelled QAM that the users send, which turns symbols into bits. Choose the same as at the source.

    Stop at Errors: Ends the run with the frame that reaches this many bit errors; 0 never does. Set it to measure each BER to a similar precision.

    Stop at Bits: Ends the run with the frame that reaches this many bits; 0 never does. Set it with Stop at Errors, so that a link without errors ends too.

    Restart on Change: Counts afresh from the first frame after an SNR, quantizer or detector changes. Turn it on when sliders or buttons set those.

    Print Result: Prints the BER as the flowgraph runs, and when it stops. Turn it off if a display shows the BER.

    Report Every (s): The time between reports of the BER so far, which go to standard error. Set 0 to print only the final result, which goes to standard output.

    Behind Uplink Receiver: Turn it on when the decisions come from Uplink Receiver. Frames are then paired with the source's by where they began, a missed frame has half of its bits wrong, and missed, false and untrusted frames are counted.

file_format: 1
