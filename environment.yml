# All that mpipint needs, with MPI and PETSc, for conda, mamba or micromamba. It needs no root.
name: mpipint
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - mpich
  - mpi4py>=3.1
  - petsc=*=*real*
  - petsc4py>=3.18
  - numpy>=1.24
  - scipy>=1.10
  - numba>=0.59
  - matplotlib-base>=3.7
  - tqdm>=4.60
  - narwhals>=1.31
  - openpyxl>=3.1
  - python-dateutil>=2.8
  - pip
