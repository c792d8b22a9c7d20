# Companion's own Throttle is deprecated in GNU Radio 3.10.12, and its successor is missing in
# 3.10.5. Both make this same block, so a flowgraph that uses it opens cleanly in either.
id: onebitprq_throttle
label: Vector Throttle
flags: [python, throttle]

parameters:
- id: num_antennas
  label: Antennas
  dtype: int
  default: '128'
- id: rate
  label: Vectors a Second
  dtype: real
  default: '20000'

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${num_antennas}

asserts:
- ${ 1 <= num_antennas <= 8192 }
- ${ rate > 0 }

templates:
  imports: from gnuradio import blocks
  make: |-
    blocks.throttle(gr.sizeof_gr_complex * (${num_antennas}), ${rate})
    self.${id}.set_min_output_buffer(512)
    self.${id}.set_max_noutput_items(max(1, int((${rate}) / 20)))
  callbacks:
  - set_sample_rate(${rate})

documentation: |-
  Slows a simulation to a pace that you can watch. It is GNU Radio's own throttle, with buffers that suit long vectors. Put it straight after the source, and leave it out when you measure a BER or use a radio.

  A change at the source shows only after the source's buffer has drained. For a slider that acts at once, set the source's Minoutbuf, on its Advanced tab, to about a fifth of a second of vectors, in a multiple of 512.

  Input:
    in: one complex sample for each antenna

  Output:
    out: the same items at that pace, with their tags

  Parameters:
    Antennas: The number of antennas N, which is the length of each vector. It must match the source.

    Vectors a Second: How many vectors pass in a second, on average. Lower it if the window is slow to answer.

file_format: 1
