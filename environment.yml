# What ./run takes from conda-forge. The Python libraries come by pip, at the versions in constraints.txt.
# No build is named, so the same pins serve every platform for which conda-forge has DOLFINx.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - fenics-dolfinx=0.11.0
  - fenics-basix=0.11.0
  - fenics-ffcx=0.11.0
  - fenics-ufl=2026.1.0
  - petsc=3.25.*=real_*
  - petsc4py=3.25
  - mpich=5.0
  - mpi4py=4.1
  - numpy=2.5
  - libblas=*=*openblas  # else the solver may take BLIS with the reference LAPACK
  - cxx-compiler=2.0  # C for the kernels and the forms, C++ for pyprecice
