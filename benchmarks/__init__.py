"""Speed benchmarks and calibration studies. Run each from the project's root: python -m benchmarks.NAME."""

import os

# One thread for every contender and every worker, so that times compare and workers do not fight.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
