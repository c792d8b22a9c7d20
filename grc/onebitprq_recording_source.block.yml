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

outputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ len(path) > 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.recording_source(
        num_antennas=${num_antennas},
        path=${path},
    )

documentation: |-
  Replays a SigMF recording once, with its tags.

  Output:
    r: one-bit samples

  Parameters:
    Antennas: N; it must be the recording's.
    Path: Either of the recording's files, or their stem.

file_format: 1
