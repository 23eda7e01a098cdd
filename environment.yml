# conda env create -f environment.yml && conda activate mellg && pip install --no-deps .
# --no-deps keeps the DOLFINx wheel from being installed over conda's DOLFINx.
name: mellg
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.14
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - mpich
  - c-compiler
  - python-gmsh>=4.13
  - h5py>=3.11
  - matplotlib-base>=3.10
  - meshio>=5.3.5
  - numpy>=2
  - pillow>=10
  - pydantic>=2.10
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      - pyvista>=0.46  # conda-forge's VTK for Python 3.14 conflicts with its DOLFINx
