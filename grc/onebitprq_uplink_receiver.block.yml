id: onebitprq_uplink_receiver
label: Uplink Receiver
flags: [python]

parameters:
- id: num_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: frame_format
  label: Frame Format
  dtype: raw
  default: None
  hide: ${ 'part' if frame_format is None else 'none' }
- id: turbo_rounds
  label: Turbo Rounds
  dtype: int
  default: '6'
  hide: ${ 'none' if getattr(frame_format, 'code_rate', None) else 'all' }
- id: num_users
  label: Users
  dtype: int
  default: '4'
  hide: ${ 'none' if frame_format is None else 'all' }
- id: order
  label: Modulation
  dtype: int
  default: '16'
  options: ['4', '16', '64', '256', '1024', '4096']
  option_labels: [QPSK, 16-QAM, 64-QAM, 256-QAM, 1024-QAM, 4096-QAM]
  hide: ${ 'none' if frame_format is None else 'all' }
- id: frame_len
  label: Frame Length
  dtype: int
  default: '100'
  hide: ${ 'none' if frame_format is None else 'all' }
- id: num_pilots
  label: Pilots
  dtype: int
  default: '32'
  hide: ${ 'none' if frame_format is None else 'all' }
- id: pilots
  label: Own Pilots
  dtype: raw
  default: None
  hide: ${ 'part' if frame_format is None else 'all' }
- id: thresholds
  label: Nominal Thresholds
  dtype: raw
  default: None
  hide: part
- id: noise_var
  label: Noise Guess
  dtype: raw
  default: None
  hide: part
- id: max_frequency_offset
  label: Largest Offset
  dtype: raw
  default: None
  hide: ${ 'part' if max_frequency_offset is None else 'none' }
- id: soft
  label: Soft Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: backend
  label: Backend
  category: Speed
  dtype: enum
  default: auto
  options: [auto, numba, numpy]
  option_labels: [Automatic, Numba, NumPy]
  hide: part
- id: num_threads
  label: Threads
  category: Speed
  dtype: int
  default: '1'
  hide: part
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: '1'
  hide: ${ 'part' if adc_bits in (1, None) else 'none' }
- id: adc_step
  label: ADC Step
  dtype: raw
  default: None
  hide: ${ 'all' if adc_bits in (1, float('inf')) else 'part' }
- id: ofdm
  label: OFDM Grid
  category: OFDM
  dtype: raw
  default: None
  hide: ${ 'all' if frame_format is not None else 'part' if ofdm is None else 'none' }

inputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ getattr(frame_format, 'num_users', num_users) }
  optional: ${ frame_format is not None and not soft }
- label: llr
  domain: stream
  dtype: float
  vlen: ${ getattr(frame_format, 'num_users', num_users) * (getattr(frame_format, 'order', order).bit_length() - 1) }
  optional: true
  hide: ${ not soft }
- domain: message
  id: frames
  optional: true
- domain: message
  id: packets
  optional: true
  hide: ${ not getattr(frame_format, 'code_rate', None) }

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ order in (4, 16, 64, 256, 1024, 4096) }
- ${ 0 <= num_pilots <= 65536 }
- ${ frame_format is None or hasattr(frame_format, 'payload_bits') }
- ${ frame_format is not None or num_pilots < frame_len }
- ${ turbo_rounds >= 0 }
- ${ noise_var is None or noise_var > 0 }
- ${ 1 <= num_threads <= 256 }
- ${ adc_bits in (None, 1, 2, 3, 4, 5, 6, 7, float('inf')) }
- ${ adc_step is None or adc_step > 0 }
- ${ frame_format is not None or ofdm is None or pilots is not None or (frame_len - num_pilots) % ofdm.symbol_len == 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.uplink_receiver(
        num_antennas=${num_antennas},
    % if frame_format() is None:
        num_users=${num_users},
        order=${order},
        frame_len=${frame_len},
        num_pilots=${num_pilots},
        pilots=${pilots},
        ofdm=${ofdm},
    % else:
        frame_format=${frame_format},
        turbo_rounds=${turbo_rounds},
    % endif
        thresholds=${thresholds},
        noise_var=${noise_var},
        max_frequency_offset=${max_frequency_offset},
        soft=${soft},
        backend='${backend}',
        num_threads=${num_threads},
        adc_bits=${adc_bits},
        adc_step=${adc_step},
    )

documentation: |-
  A whole receiver that needs only the pilots and the frames' length. It finds the frames, learns the channel, the frequency offsets, the thresholds and the noise, and decides the data. Use it for samples from hardware, where none of those is known.

  Input:
    r: a vector of N ADC samples for each channel use; the stream needs no tags, may begin anywhere, and may have gaps between frames

  Output:
    out: a vector of K constellation points for each data item, with each frame's estimates as tags on its first item
    llr: with Soft Output, each bit's log-likelihood ratio, user by user and most significant bit first; positive means 1
    frames: a message for each frame, with a dict of its start, its estimates and whether to trust it; with a code, also the users' payloads and whether each CRC passed
    packets: with a code, a PDU for each whole packet from an Uplink Transmitter, with its user, SNR, frequency offset and time, and the count of that user's lost packets

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Frame Format: The ID of a Frame Format or 5G PUSCH Format block, which then says what the users send, and may add 5G's code. With None, the parameters below describe an uncoded frame.

    Turbo Rounds: The most further passes through detector and decoder, which end once every CRC passes. Lower it if a radio source overflows. 0 is one pass.

    Users: The number of users that send at the same time, K. Give every block of the link the same number.

    Modulation: The square QAM that the users send, with M points of unit mean power and Gray labels. Choose the same as at the source.

    Frame Length: The number of items in a frame, pilots included. It must be the length that the users send.

    Pilots: How many pilots open each frame, which must be as the users send them. More pilots find weaker frames, and fewer allow larger frequency offsets. 0 takes the count from Own Pilots.

    Own Pilots: An array of shape (pilots, users). Give it if the users send pilots of your own, and leave it at None for the default sequence.

    Nominal Thresholds: A list of the N complex values that the comparators were set to. Give it if you know them, and the estimates come in their unit. The true thresholds are learned either way.

    Noise Guess: A first guess of the noise variance N0, in the thresholds' unit squared. The noise is learned either way, so None is usually fine.

    Largest Offset: The largest frequency offset to search for, in cycles a sample. None is what the pilots allow at no extra cost, which is enough with a frame format's own preamble.

    Soft Output: Adds the llr port. Turn it on to feed a decoder that takes soft bits, such as those of gr-fec.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and much slower code, as when you debug.

    Threads: How many threads share this block's work. Raise it if this block limits the speed and cores are idle.

    ADC Bits: The bits of the incoming samples. Change it to 2 to 7 for such ADCs, or to float('inf') for unquantized samples, such as an SDR's. None follows the stream's adc_bits tag, for a link whose bits change while it runs.

    ADC Step: The width of each interval of an ADC of 2 to 7 bits. Give it if you know it, and the estimates come in its unit.

    OFDM Grid: For OFDM, add an OFDM Grid block and type its ID here. Leave it at None for a narrowband link. Frame Length and Pilots then count samples in time, and a frame is a preamble followed by whole OFDM symbols. The outputs then have an item for each data tone.

file_format: 1
