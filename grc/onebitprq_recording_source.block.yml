id: onebitprq_recording_source
label: Recording Source
flags: [python]

parameters:
- id: num_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: path
  label: Path
  dtype: file_open
  default: recording
- id: frame_len
  label: Frame Length
  dtype: int
  default: '0'
  hide: part

outputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ len(path) > 0 }
- ${ frame_len >= 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.recording_source(
        num_antennas=${num_antennas},
        path=${path},
        frame_len=${frame_len},
    )

documentation: |-
  Replays a SigMF recording once, with its tags. Use it in place of the source and the comparators, to try several detectors on the same samples.

  Output:
    r: a vector of N ADC samples for each channel use, tagged as when it was recorded

  Parameters:
    Antennas: The number of antennas, N, which must be the recording's. A recording that does not state its channels is cut into vectors of this length.

    Path: The recording to replay. Give a .sigmf archive, either file of a pair, or the name that the pair shares without its ending.

    Frame Length: Leave it at 0 if the recording has frame tags. Otherwise give the items in a frame here, and not in Link Tagger, so that frames are realigned after the recording's gaps.

file_format: 1
