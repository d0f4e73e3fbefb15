"""Checks that an installed wheel brings its own OpenMP, and runs beside the OpenMP and BLAS of other wheels."""

import importlib.metadata
from pathlib import Path

import numpy as np
import scipy.linalg
import threadpoolctl
from sklearn.cluster import KMeans  # NumPy and SciPy each bring a BLAS, and scikit-learn another OpenMP

import ccsolve

model = ccsolve.load("examples/lenses.nl")
starts = np.random.default_rng(0).uniform(-5, 5, (4096, model.n_variables))
alone = ccsolve.consensus(model, starts, threads=1).x
with threadpoolctl.threadpool_limits(2):
    for _ in range(3):
        KMeans(4, n_init=1).fit(starts)
        scipy.linalg.qr(starts[:300] @ starts[:300].T)
        assert np.array_equal(ccsolve.consensus(model, starts, threads=2).x, alone, equal_nan=True)
assert ccsolve.solve(model, threads=2).feasible

pools = {(Path(pool["filepath"]).parent.name, pool["user_api"]) for pool in threadpoolctl.threadpool_info()}
expected = {("ccsolve.libs", "openmp"), ("scikit_learn.libs", "openmp"), ("numpy.libs", "blas"), ("scipy.libs", "blas")}
assert expected <= pools, pools
print(f"ccsolve {importlib.metadata.version('ccsolve')} ran with these thread pools: {sorted(pools)}")
