id: onebitprq_prq_comparator_bank
label: PRQ Comparator Bank
flags: [python]

parameters:
- id: num_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: num_users
  label: Users
  dtype: int
  default: '4'
- id: quantizer
  label: Quantizer
  dtype: string
  default: prq
  options: [prq, ztq]
  option_labels: [PRQ, ZTQ]
- id: variance
  label: Threshold Variance
  dtype: raw
  default: None
  hide: ${ 'part' if quantizer == 'prq' else 'all' }
- id: thresholds
  label: Own Thresholds
  dtype: raw
  default: None
  hide: ${ 'part' if quantizer == 'prq' else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: redraw
  label: Redraw Each Frame
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: threshold_error_var
  label: Threshold Error Variance
  dtype: real
  default: '0.0'
  hide: ${ 'none' if threshold_error_var else 'part' }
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

inputs:
- label: y
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

outputs:
- label: r
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ 1 <= num_users <= 64 }
- ${ quantizer in ('prq', 'ztq') }
- ${ variance is None or variance >= 0 }
- ${ thresholds is None or len(thresholds) in (0, num_antennas) }
- ${ seed >= 0 }
- ${ threshold_error_var >= 0 }
- ${ adc_bits in (1, 2, 3, 4, 5, 6, 7, float('inf')) }
- ${ adc_step is None or adc_step > 0 }

templates:
  imports: import onebitprq
  make: |-
    onebitprq.prq_comparator_bank(
        num_antennas=${num_antennas},
        num_users=${num_users},
        quantizer=${quantizer},
        variance=${variance},
        thresholds=${thresholds},
        seed=${seed},
        redraw=${redraw},
        threshold_error_var=${threshold_error_var},
        adc_bits=${adc_bits},
        adc_step=${adc_step},
    )
  callbacks:
  - set_quantizer(${quantizer})
  - set_variance(${variance})
  - set_thresholds(${thresholds})
  - set_adc_bits(${adc_bits})
  - set_adc_step(${adc_step})

documentation: |-
  Two comparators for each antenna: r = sign(y - thresholds), on I and on Q. Changes take effect at the next frame.

  Input:
    y: the received vector

  Output:
    r: ADC samples, tagged with thresholds

  Parameters:
    Antennas: N.
    Users: K.
    Quantizer: Pseudo-random thresholds, or zeros.
    Threshold Variance: None is the paper's rule, which reads the noise_var tag and follows the signal's power. Give a variance, in y's unit squared, to fix the thresholds as hardware does.
    Own Thresholds: N complex values, in place of PRQ's drawn ones.
    Seed: Frame i depends on the seed and i alone.
    Redraw Each Frame: Hardware keeps its thresholds; a sweep redraws them.
    Threshold Error Variance: Models real comparators' offsets. Each antenna's true threshold differs from the tagged one by a fixed complex Gaussian error of this variance, in y's unit squared.
    ADC Bits: 1 to 7, or float('inf') for no quantization. Raise it to see what one bit costs. BND, NCD and the other one-bit detectors refuse more.
    ADC Step: The width of each interval, in y's unit. None is Max's step, which follows the signal's power. Give a number to model a fixed gain.

file_format: 1
