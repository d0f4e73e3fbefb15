"""The central claims of Smith, Chinneck and Aitken and of MacLeod, repeated on a folder of models."""

import argparse

import numpy as np
from _common import add_folder_arguments, in_processes, model_files, print_table, without_start

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.model.model import problem_of
from ccsolve.starts.box import launch_box

VARIANTS = {rule: {"rule": rule, "augment": 0} for rule in ("basic", "sum", "dbavg", "dbmax", "fdfar", "fdnear")}
VARIANTS["basic, T = 3"] = {"rule": "basic", "augment": 3}
BEFORE_IPOPT = {"nothing": None, "consensus, all rows": "all", "consensus, nonlinear rows": "nonlinear"}
MCC = "br-mcc", "fr-mcc", "v-mcc"


def starts_in(model, count):
    return launch_box(problem_of(model).bounds, 1e4).uniform(np.random.default_rng(0), count)


def violations(task):
    model = without_start(task[0])
    starts = starts_in(model, 10)
    ends = [ccsolve.consensus(model, starts, threads=1, **variant).max_violation for variant in VARIANTS.values()]
    return [[model.max_violation(x) for x in starts], *ends]


def ipopt_succeeds(task):
    model, successes = without_start(task[0]), []
    for rows in BEFORE_IPOPT.values():
        x0, (lower, upper) = starts_in(model, None), problem_of(model).bounds
        x0 = ccsolve.consensus(model, x0, rows=rows, threads=1).x if rows else x0
        launch = ccsolve.Launch(x0=x0, lower=lower, upper=upper, until_feasible=True, _clock=Clock(task[1]))
        successes.append(model.max_violation(ccsolve.Ipopt()(model, launch).x) <= 1e-6)
    return successes


def mcc_outcomes(task):
    results = [ccsolve.find_feasible(without_start(task[0]), method, time_limit=task[1], threads=1) for method in MCC]
    return [(result.feasible, result.n_local_solves) for result in results]


def by_rule(tasks, jobs):
    found = np.array(in_processes(violations, tasks, jobs))
    medians = np.median(found, axis=2)
    basic, rows = medians[:, 1], []
    for name, ends, own in zip(("none", *VARIANTS), found.transpose(1, 0, 2), medians.T):
        rows.append((name, float(np.median(ends)), (own < 0.9 * basic).sum(), (0.9 * own > basic).sum()))
    print_table(("Consensus", "Median violation", "Models better than basic", "Worse"), rows)


def before_ipopt(tasks, jobs):
    counts = np.sum(in_processes(ipopt_succeeds, tasks, jobs), axis=0)
    print_table(("Before Ipopt", "Feasible"), zip(BEFORE_IPOPT, counts))


def by_method(tasks, jobs):
    found = np.array(in_processes(mcc_outcomes, tasks, jobs))
    launches = found[found[:, :, 0].all(axis=1), :, 1].mean(axis=0).tolist()
    rows = zip(MCC, found[:, :, 0].sum(axis=0), launches)
    print_table(("Method", "Feasible", "Mean launches where all succeed"), rows)


if __name__ == "__main__":
    claims = {"rules": by_rule, "ipopt": before_ipopt, "mcc": by_method}
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--only", choices=claims)
    arguments = parser.parse_args()
    tasks = [(path, arguments.seconds) for path, _ in model_files(arguments)]
    print(len(tasks), "models")
    for name in [arguments.only] if arguments.only else claims:
        print()
        claims[name](tasks, arguments.jobs)
