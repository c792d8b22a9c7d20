# From the repository's root: conda env create -f gr-onebitprq/environment.yml
# Not tried with conda; see docs/install.md.
name: gr-onebitprq
channels: [conda-forge, nodefaults]
dependencies:
  - python >=3.10
  - gnuradio >=3.10,<3.11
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
