"""Reads and writes files.

`opening.open_source` gives a `source.Source` of samples, from a capture (named arrays; see
`captures/`) or from a SigMF recording (see `recordings/`). `channel_sets` reads measured channels.
They stand on `containers/`, which turns each file format into named arrays, and on `axes`, which
finds what each axis of an array means. `outputs` and `atomic_write` write results.

Errors name the flags of the command line.
"""
