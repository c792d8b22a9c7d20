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
  Writes ADC samples and all their tags as a SigMF recording, which stays readable if the flowgraph is killed. Recording Source replays it, and onebitprq detect decodes it.

  Input:
    r: a vector of N ADC samples for each channel use

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users, K. Set it to note it in the recording for onebitprq detect, or leave it out with 0.

    Path: Where to write the recording. Two files are made, with the endings .sigmf-meta and .sigmf-data.

    Overwrite: With No, a recording that exists already is kept, and the flowgraph reports an error. Choose Yes to replace it on every run.

    Sample Rate: The number of items a second. Set it to note it in the metadata for other programs, or leave it out with 0.

    ADC Bits: The bits that the samples have until a tag says otherwise. Set it for an untagged stream, or to float('inf') if the stream will become unquantized later.

file_format: 1
