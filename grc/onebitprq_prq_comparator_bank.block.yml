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
- id: backend
  label: Backend
  category: Speed
  dtype: enum
  default: auto
  options: [auto, numba, numpy]
  option_labels: [Automatic, Numba, NumPy]
  hide: part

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
        backend='${backend}',
    )
  callbacks:
  - set_quantizer(${quantizer})
  - set_variance(${variance})
  - set_thresholds(${thresholds})
  - set_adc_bits(${adc_bits})
  - set_adc_step(${adc_step})

documentation: |-
  Models the one-bit ADCs. Each antenna has two comparators, which give r = sign(y - threshold) on I and on Q. A change takes effect at the next frame.

  This is the second of the paper's five blocks. Connect r to both BND Equalizer and NCD Decider.

  Input:
    y: a vector of N antenna values for each channel use

  Output:
    r: a vector of N samples, whose I and Q are +1 or -1 for one bit, tagged with the thresholds

  Parameters:
    Antennas: The number of receive antennas, N, which is the length of each vector of samples. Give every block of the link the same number.

    Users: The number of users, K, on which the paper's rule for the thresholds depends. Give every block of the link the same number.

    Quantizer: PRQ (pseudo-random quantization) gives each comparator its own random threshold, which preserves amplitude information at high SNR. Choose ZTQ (zero-threshold quantization) to compare with ordinary one-bit ADCs.

    Threshold Variance: How widely PRQ's thresholds are spread. None is the paper's rule, which follows the signal's power, holds through silence, and allows for a noise_var tag if there is one. Give a variance, in y's unit squared, to fix the thresholds as hardware does.

    Own Thresholds: A list of N complex values in y's unit, which PRQ uses in place of drawn ones. Give it to model comparators whose thresholds you know.

    Seed: Chooses the thresholds and their errors. The same seed gives the same ones every time, so change it to try another set.

    Redraw Each Frame: No keeps one set of thresholds, as hardware does. Choose Yes to average over many sets, as a sweep does.

    Threshold Error Variance: Raise it from 0 to model the offsets of real comparators. Each antenna's true threshold then differs from the tagged one by a fixed complex Gaussian error of this variance, in y's unit squared.

    ADC Bits: The bits for each of I and Q: 1 to 7, or float('inf') for no quantization. Raise it to see what one bit costs. BND and NCD refuse more than one, so use MIMO Detector with Near-ML then.

    ADC Step: The width of each interval of an ADC of 2 to 7 bits, in y's unit. None is Max's step, which follows the signal's power and gives a Gaussian signal the least squared error. Give a number to model a fixed gain.

    Backend: Automatic runs compiled Numba kernels if they can be loaded. Choose NumPy to run the readable and slower code, as when you debug.

file_format: 1
