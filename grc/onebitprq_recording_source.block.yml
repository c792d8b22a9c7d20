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
  Replays a SigMF recording once, with its tags.

  Output:
    r: ADC samples

  Parameters:
    Antennas: N. It must be the recording's. A recording that does not state its channels is cut into vectors of this length.
    Path: A .sigmf archive, either file of a pair, or the pair's stem.
    Frame Length: Leave it at 0 if the recording has frame tags. Otherwise set it here, and not in the Link Tagger, so that frames are realigned after the recording's gaps.

file_format: 1
