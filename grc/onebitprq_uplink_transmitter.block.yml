id: onebitprq_uplink_transmitter
label: Uplink Transmitter
flags: [python]

parameters:
- id: frame_format
  label: Frame Format
  dtype: raw
  default: form
- id: user
  label: User
  dtype: int
  default: '0'
- id: amplitude
  label: Amplitude
  dtype: real
  default: '0.2'
- id: gap_len
  label: Gap
  dtype: raw
  default: None
  hide: part
- id: packets
  label: Own Packets
  dtype: raw
  default: None
  hide: ${ 'part' if packets is None else 'none' }
- id: start_time
  label: Start Time
  dtype: raw
  default: None
  hide: ${ 'part' if start_time is None else 'none' }
- id: sample_rate
  label: Sample Rate
  dtype: raw
  default: None
  hide: ${ 'all' if start_time is None else 'none' }
- id: backend
  label: Backend
  category: Speed
  dtype: enum
  default: auto
  options: [auto, numba, numpy]
  option_labels: [Automatic, Numba, NumPy]
  hide: part

inputs:
- domain: message
  id: packets
  optional: true
  hide: ${ packets is not None }

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ frame_format.code_rate is not None }
- ${ 0 <= user < frame_format.num_users }
- ${ amplitude > 0 }
- ${ gap_len is None or gap_len >= 0 }
- ${ start_time is None or sample_rate is not None }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.uplink_transmitter(
        frame_format=${frame_format},
        user=${user},
        amplitude=${amplitude},
        gap_len=${gap_len},
        packets=${packets},
        start_time=${start_time},
        sample_rate=${sample_rate},
        backend='${backend}',
    )

documentation: |-
  Sends one user's packets in coded frames, on a grid of slots. A slot is a frame and a gap, or all zeros if there is nothing to send. A radio or a throttle sets the pace. The stream ends once all the flowgraph's transmitters have sent their last packets.

  Input:
    packets: PDUs of bytes, of any length

  Output:
    out: complex samples; each slot has a packet_len tag, and one that holds a frame or a tx_time has tx_sob and tx_eob

  Parameters:
    Frame Format: The ID of a Frame Format block that has a code, or of a 5G PUSCH Format block. Give the receiver the same.

    User: Which of the format's users this is, from 0. Give each transmitter its own.

    Amplitude: The rms of a frame's samples, where a DAC's full scale is 1. The default leaves room for OFDM's peaks. Give 1 for MIMO Channel.

    Gap: The zeros after each frame. Give all users the same, or their slots drift apart. None is 64, or 0 with a 5G PUSCH Format, which allows no other.

    Own Packets: A list of bytes or texts to send in place of PDUs, after which the stream ends. An empty list is a silent user.

    Start Time: The radio's time of the first slot, in seconds. Each slot then has a tx_time tag, with which USRPs that share a clock begin together.

    Sample Rate: The radio's samples a second, from which the later slots' times follow.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and slower code.

file_format: 1
