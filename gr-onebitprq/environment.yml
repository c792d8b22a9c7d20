# From the repository's root: conda env create -f gr-onebitprq/environment.yml
# scripts/setup installs the same packages, and reads them from here, one to a line.
name: gr-onebitprq
channels: [conda-forge, nodefaults]
dependencies:
  - python >=3.10
  - gnuradio >=3.10,<3.11
  # GNU Radio's Qt sinks are for Qt 5, and abort on the later builds of qwt, which are for Qt 6.
  - qwt=6.3.0=*_0
  - numpy
  - scipy
  - numba
  - pyyaml
  - cloudpickle
  - joblib
  - psutil
  - matplotlib-base
  - threadpoolctl
  - tqdm
  - h5py
  - scikit-learn
  - distributed
  - pip
  - pip:
      - sigmf >=1.2
      - --editable ..
