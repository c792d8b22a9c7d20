# From the repository's root: conda build -c conda-forge gr-onebitprq
# Not tried with conda; see docs/install.md.
{% set version = load_file_regex(load_file="python/onebitprq/_version.py", regex_pattern='"(.+)"')[1] %}

package:
  name: gnuradio-onebitprq
  version: {{ version }}

source:
  path: ..

build:
  noarch: python
  number: 0
  script: {{ PYTHON }} -m pip install . --no-deps --no-build-isolation -vv
  entry_points:
    - onebitprq = onebitprq.cli:main

requirements:
  host:
    - python >=3.10
    - hatchling
    - pip
  run:
    - python >=3.10
    - gnuradio-core >=3.10,<3.11
    - numpy >=1.21
    - scipy >=1.8
    - numba >=0.56
    - pyyaml
    - cloudpickle
    - joblib
    - psutil
    - matplotlib-base
    - sigmf >=1.2
    - threadpoolctl
    - tqdm

test:
  imports:
    - gnuradio.onebitprq
  commands:
    - onebitprq run --frames 10

about:
  summary: GNU Radio blocks for a massive MIMO uplink received through one-bit ADCs
  license: GPL-3.0-or-later
  license_file: LICENSE
