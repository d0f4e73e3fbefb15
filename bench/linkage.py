"""The distinct optima or roots that `msc` lists as its sample grows, with each way to link the points."""

import argparse

import numpy as np
from _common import print_table

import ccsolve

SAMPLES = 60, 240, 960
LINKAGES = "single", "nearest-better"


def cases():
    from problems import camelback, coupled_cubics, lenses, rastrigin

    yield "camelback, 6 minima", camelback(), "barrier"
    yield "10 separate regions", lenses(10), "barrier"
    yield "Rastrigin on a sphere", rastrigin(3), "barrier"
    yield "3 cubics, 27 roots", coupled_cubics(3), "gauss-newton"
    yield "5 cubics, 243 roots", coupled_cubics(5), "gauss-newton"


def mean_listed(model, solver, options, n_seeds):
    keywords = {"local_solver": solver, "options": options, "max_optima": options["max_clusters"], "threads": 1}
    return float(np.mean([len(ccsolve.solve(model, "msc", seed=seed, **keywords).optima) for seed in range(n_seeds)]))


def rows(max_clusters, n_seeds):
    for name, program, solver in cases():
        model = program.load()
        grid = [{"linkage": a, "n_points": b, "max_clusters": max_clusters} for a in LINKAGES for b in SAMPLES]
        yield name, *(mean_listed(model, solver, options, n_seeds) for options in grid)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-clusters", type=int, default=25)
    parser.add_argument("--seeds", type=int, default=3, help="the runs to take the mean of")
    arguments = parser.parse_args()
    header = "Model", *(f"{linkage}, {count}" for linkage in LINKAGES for count in SAMPLES)
    print_table(header, rows(arguments.max_clusters, arguments.seeds))
