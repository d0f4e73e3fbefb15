"""`oqnlp` on the Lennard-Jones and Morse clusters of Ugray et al. (2007, section 4.2), with and without feedback."""

import argparse
import itertools

import numpy as np
from _common import print_table

import ccsolve

# The least known energies (Cambridge Cluster Database), and the paper's launches and gap in percent (Tables 7 and 8).
CASES = {
    "Lennard-Jones": {
        5: (-9.103852, 152, 0.0),
        10: (-28.422532, 130, 0.0),
        15: (-52.322627, 104, 0.0),
        20: (-77.177043, 118, 1.12),
        25: (-102.372663, 94, 1.84),
        30: (-128.286571, 59, 0.88),
    },
    "Morse": {
        5: (-9.299500, 5, 0.0),
        10: (-31.888630, 15, 0.0),
        15: (-63.162119, 6, 0.0),
        20: (-97.417393, 43, 0.0),
        25: (-136.072704, 20, 0.0),
        30: (-177.578647, 43, 0.0),
        40: (-268.394773, 33, 0.0),
        50: (-366.635589, 25, 0.13),
    },
}
HALF_WIDTH = 5
LEAST_DISTANCE = 0.1  # between Lennard-Jones atoms, whose energy has a pole at 0
MORSE_RANGE = 3


def cluster(potential, n_atoms):
    """Build the model. The first atom is at the origin, the second on an axis, and the third in a plane."""
    from algebra import INF, Program, exp, total, variables

    free = iter(variables(3 * n_atoms - 6))
    atoms = [[next(free) if axis < k else 0.0 for axis in range(3)] for k in range(n_atoms)]
    squares = [
        total((q - p) ** 2 for p, q in zip(first, second) if not isinstance(q, float))
        for first, second in itertools.combinations(atoms, 2)
    ]
    if potential == "Morse":
        rows = []
        energy = total((1 - exp(MORSE_RANGE * (1 - square**0.5))) ** 2 - 1 for square in squares)
    else:
        rows = [(LEAST_DISTANCE**2, square, INF) for square in squares]
        energy = total(square**-6 - 2 * square**-3 for square in squares)
    return Program(3 * n_atoms - 6, rows, energy, -HALF_WIDTH, HALF_WIDTH).load()


def row(potential, n_atoms, n_seeds):
    least, papers_launches, papers_gap = CASES[potential][n_atoms]
    model = cluster(potential, n_atoms)
    cells = [f"{potential}, {n_atoms}", papers_launches, f"{papers_gap:.2f}"]
    preset = ccsolve.OqnlpOptions if potential == "Morse" else ccsolve.OqnlpOptions.loose  # as in the paper
    for feed_back in False, True:
        options = preset(feed_back=feed_back)
        results = [ccsolve.solve(model, "oqnlp", options=options, seed=seed, threads=1) for seed in range(n_seeds)]
        gap = np.mean([100 * (result.objective - least) / abs(least) for result in results])
        cells += [round(np.mean([result.n_local_solves for result in results])), f"{round(gap, 2) + 0.0:.2f}"]
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-atoms", type=int, default=50)
    parser.add_argument("--seeds", type=int, default=1, help="the runs to take the mean of")
    arguments = parser.parse_args()
    cases = [(potential, size) for potential, sizes in CASES.items() for size in sizes if size <= arguments.most_atoms]
    header = "Atoms", "Paper: launches", "gap, %", "`oqnlp`: launches", "gap, %", "With `feed_back`: launches", "gap, %"
    print_table(header, (row(*case, arguments.seeds) for case in cases))
