# From the repository's root: conda build --override-channels -c conda-forge gr-onebitprq
{% set version = load_file_regex(load_file="../python/onebitprq/_version.py", regex_pattern='__version__ = "(.+)"', from_recipe_dir=True)[1] %}

package:
  name: gnuradio-onebitprq
  version: {{ version }}

# Named one by one, since the whole clone may hold a .venv of gigabytes.
source:
{% for folder in ["python", "grc", "examples"] %}
  - path: ../{{ folder }}
    folder: {{ folder }}
{% endfor %}
{% for file in ["pyproject.toml", "README.md", "LICENSE"] %}
  - path: ../{{ file }}
{% endfor %}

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
    # Only recordings need sigmf, and they say how to install it.
    - threadpoolctl
    - tqdm
  run_constrained:
    - qwt 6.3.0 *_0  # later builds are for Qt 6, and abort GNU Radio's Qt 5 sinks

test:
  imports:
    - gnuradio.onebitprq
  commands:
    - onebitprq run --frames 10
    - onebitprq grc --path
    - test -f $PREFIX/share/gnuradio/examples/onebitprq/uplink_ber.grc  # [unix]

about:
  summary: GNU Radio blocks for a massive MIMO uplink received through one-bit ADCs
  license: GPL-3.0-or-later
  license_file: LICENSE
