"""The central claims of Smith, Chinneck and Aitken and of MacLeod, repeated on a folder of models."""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _common import add_folder_arguments, in_processes, model_files, print_table, timed, without_start

import ccsolve
from cc_core.consensus.workspace import RULES
from cc_core.support.clock import Clock
from ccsolve.local.choice import SOLVERS
from ccsolve.local.protocol import Task
from ccsolve.model.model import problem_of
from ccsolve.starts.box import launch_box

VARIANTS = {rule: {"rule": rule, "augment": 0} for rule in RULES}
VARIANTS |= {f"{rule}, T = 3": {"rule": rule, "augment": 3} for rule in ("basic", "average")}
BEFORE_IPOPT = {"nothing": None, "consensus, all rows": "all", "consensus, nonlinear rows": "nonlinear"}
MCC = "br-mcc", "fr-mcc", "v-mcc"
FIRST_POINTS = "uniform", "randomised"
ALPHAS = math.inf, 4096, 256, 16, 1, 1 / 16  # the first launches from the start itself
N_ALPHA_STARTS = 3


class Case(NamedTuple):
    path: Path
    seconds: float  # for the runs that are limited by time
    solver: str  # for those that are limited by launches


def starts_in(model, count):
    return launch_box(problem_of(model).bounds, 1e4).uniform(np.random.default_rng(0), count)


def violations(case):
    model = without_start(case.path)
    starts = starts_in(model, 10)
    ends = [ccsolve.consensus(model, starts, threads=1, **variant).max_violation for variant in VARIANTS.values()]
    return [[model.max_violation(x) for x in starts], *ends]


def ipopt_succeeds(case):
    model = without_start(case.path)
    lower, upper = problem_of(model).bounds
    successes = []
    for rows in BEFORE_IPOPT.values():
        x0 = starts_in(model, None)
        x0 = ccsolve.consensus(model, x0, rows=rows, threads=1).x if rows else x0
        launch = ccsolve.Launch(x0=x0, lower=lower, upper=upper, until_feasible=True, _clock=Clock(case.seconds))
        successes.append(model.max_violation(ccsolve.Ipopt()(model, launch).x) <= 1e-6)
    return successes


def mcc_outcomes(case):
    results = [
        ccsolve.find_feasible(without_start(case.path), name, time_limit=case.seconds, threads=1) for name in MCC
    ]
    return [(result.feasible, result.n_local_solves) for result in results]


def voting_outcomes(case):
    """Say, for each method and first point, whether 1, 5 and 20 launches reach a feasible point."""
    model = without_start(case.path)
    outcomes = []
    for method in MCC[1:]:
        for first_point in FIRST_POINTS:
            keywords = {"options": {"first_point": first_point}, "local_solver": case.solver, "lookahead": 1}
            result = ccsolve.find_feasible(model, method, threads=1, **keywords)
            outcomes.append([result.feasible and result.n_local_solves <= limit for limit in (1, 5, 20)])
    return outcomes


def alpha_outcomes(case):
    """Launch the solver as each alpha is met (MacLeod, section 5.3). Returns (met, feasible, seconds) for each."""
    model = without_start(case.path)
    outcomes = np.zeros((N_ALPHA_STARTS, len(ALPHAS), 3))
    for start, own in zip(starts_in(model, N_ALPHA_STARTS), outcomes):
        last_launched = None
        for k, alpha in enumerate(ALPHAS):
            run, seconds = timed(ccsolve.consensus, model, start, "dbavg", 0, keep="last", alpha=alpha, threads=1)
            if run.longest > alpha:
                break
            if run.iterations != last_launched:  # else it is the same point
                last_launched = run.iterations
                task = Task(x0=run.x, bounds=problem_of(model).bounds, until_feasible=True)
                found, solving = timed(SOLVERS[case.solver](), problem_of(model), task)
            own[k] = True, model.max_violation(found.x) <= task.tolerance, seconds + solving
    return outcomes


def by_rule(tasks, jobs):
    found = np.array(in_processes(violations, tasks, jobs))
    medians = np.median(found, axis=2)
    basic = medians[:, 1]
    rows = []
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


def by_first_point(tasks, jobs):
    counts = np.sum(in_processes(voting_outcomes, tasks, jobs), axis=0)
    names = [(method, first_point) for method in MCC[1:] for first_point in FIRST_POINTS]
    header = "Method", "First point", "Feasible in 1 launch", "in 5", "in 20"
    print_table(header, [(*name, *own) for name, own in zip(names, counts)])


def by_alpha(tasks, jobs):
    met, feasible, seconds = np.concatenate(in_processes(alpha_outcomes, tasks, jobs)).transpose(2, 1, 0)
    unaided = met @ feasible[0]
    rows = zip(ALPHAS, *(a.astype(int) for a in (met.sum(axis=1), feasible.sum(axis=1), unaided)), seconds.sum(axis=1))
    header = "alpha", "Runs that meet it", "Feasible from there", "Feasible from their starts", "Seconds"
    print_table(header, [(f"{alpha:g}", *rest) for alpha, *rest in rows])


if __name__ == "__main__":
    claims = {"rules": by_rule, "ipopt": before_ipopt, "mcc": by_method, "voting": by_first_point, "alpha": by_alpha}
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--solver", choices=SOLVERS, default="ipopt", help="for voting and alpha")
    parser.add_argument("--most-nonzeros", type=int, help="leave out larger models, by the folder's index.csv")
    parser.add_argument("--only", choices=claims)
    arguments = parser.parse_args()
    most = arguments.most_nonzeros or math.inf
    paths = [path for path, row in model_files(arguments) if int(row.get("nonzeros", 0)) <= most]
    tasks = [Case(path, arguments.seconds, arguments.solver) for path in paths]
    print(len(tasks), "models")
    for name in [arguments.only] if arguments.only else claims:
        print()
        claims[name](tasks, arguments.jobs)
