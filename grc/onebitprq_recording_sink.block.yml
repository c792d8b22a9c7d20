id: onebitprq_recording_sink
label: Recording Sink
flags: [python]

parameters:
- id: num_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: num_users
  label: Users
  dtype: int
  default: '0'
  hide: part
- id: path
  label: Path
  dtype: file_save
  default: recording
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: part
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: '1'
  hide: ${ 'part' if adc_bits in (1, None) else 'none' }

inputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 0 <= num_users <= 64 }
- ${ len(path) > 0 }
- ${ sample_rate >= 0 }
- ${ adc_bits in (1, 2, 3, 4, 5, 6, 7, float('inf')) }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.recording_sink(
        num_antennas=${num_antennas},
        num_users=${num_users},
        path=${path},
        overwrite=${overwrite},
        sample_rate=${sample_rate},
        adc_bits=${adc_bits},
    )

documentation: |-
  Writes one-bit samples and all their tags as a SigMF recording, which stays readable if the flowgraph is killed.

  Input:
    r: ADC samples

  Parameters:
    Antennas: N.
    Users: K, noted for onebitprq detect; 0 leaves it out.
    Path: It gets the endings .sigmf-meta and .sigmf-data.
    Overwrite: Otherwise an existing recording is an error.
    Sample Rate: Noted in the metadata; 0 leaves it out.
    ADC Bits: What the samples are until a tag says so. Set it for an untagged stream, or to float('inf') if the stream will become unquantized later.

file_format: 1
