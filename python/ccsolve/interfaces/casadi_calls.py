"""The calls of one CasADi solver: a search first, and then warm starts. Everything here is a NumPy array."""

import contextlib
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.api.session import run_search
from ccsolve.api.solve import Request
from ccsolve.interfaces.solver_options import sort_options
from ccsolve.methods.warm import QuickSteps, Step, can_start_warm, from_last_optimum, needs_search
from ccsolve.model.problem import Problem
from ccsolve.model.sources.casadi import Arguments, CasadiNlp
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result

# CasADi's own options that change what is printed, timed or precomputed, but not the answer.
_WITHOUT_EFFECT = {
    "ad_weight", "ad_weight_sp", "bound_consistency", "calc_f", "calc_g", "calc_lam_p", "calc_lam_x", "compiler",
    "calc_multipliers", "detect_simple_bounds", "equality", "expand", "jit", "jit_cleanup", "jit_name", "jit_options",
    "jit_serialize", "jit_temp_suffix", "max_num_dir", "no_nlp_grad", "postpone_expand", "print_in", "print_out",
    "print_time", "record_time", "show_eval_warnings", "verbose", "verbose_init", "warn_initial_bounds",
}  # fmt: skip
_IPOPTS_WITHOUT_EFFECT = "print_", "warm_start_"  # ccsolve is silent, and starts warm by itself
_NOT_USED = {
    "clip_inactive_lam", "common_options", "convexify_margin", "convexify_strategy", "eval_errors_fatal", "grad_f",
    "hess_lag", "ignore_check_vec", "inactive_lam_strategy", "inactive_lam_value", "iteration_callback",
    "iteration_callback_ignore_errors", "iteration_callback_step", "jac_g", "max_iter_eig", "min_lam", "monitor",
    "oracle_options", "pass_nonlinear_variables", "regularity_check", "sens_linsol", "sens_linsol_options",
    "specific_options",
}  # fmt: skip
_SETUP_SECONDS = 0.25  # the most that preparing for quick steps may add to a call
_QUICK_SUCCESS = {
    "success": True,
    "return_status": "Solve_Succeeded",
    "unified_return_status": "SOLVER_RET_SUCCESS",
    "method": "warm-start",
    "message": "Found a local optimum. It was solved from the last optimum, with no search.",
}


class Answer(NamedTuple):
    """The outputs of a CasADi solver, in its order. The multipliers satisfy grad f + J' lam_g + lam_x = 0."""

    x: Reals
    f: Reals
    g: Reals
    lam_x: Reals
    lam_g: Reals
    lam_p: Reals


def _flattened(opts: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that matter, with Ipopt's under their own names as ccsolve's other interfaces take them."""
    ipopts = dict(opts.get("ipopt", {}))
    ipopts |= {name.removeprefix("ipopt."): value for name, value in opts.items() if name.startswith("ipopt.")}
    own = {name: value for name, value in opts.items() if name.partition(".")[0] not in {"ipopt", *_WITHOUT_EFFECT}}
    if unused := sorted(own.keys() & _NOT_USED):
        warnings.warn(f"These options of CasADi's are not used: {', '.join(unused)}.", stacklevel=5)
    flat = {name: value for name, value in ipopts.items() if not name.startswith(_IPOPTS_WITHOUT_EFFECT)}
    return flat | {name: value for name, value in own.items() if name not in unused}


def _check(given: Arguments) -> None:
    """Refuse what CasADi's solvers refuse, with their type of exception."""
    for name, lower, upper in ("x", given.lbx, given.ubx), ("g", given.lbg, given.ubg):
        if not (is_sound := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            k = is_sound.argmin()
            raise RuntimeError(f"Ill-posed problem: lb{name}[{k}] = {lower[k]:g} and ub{name}[{k}] = {upper[k]:g}")
    for name, values in ("x0", given.x0), ("p", given.p):
        if np.isnan(values).any():
            raise RuntimeError(f"Ill-posed problem: {name}[{np.isnan(values).argmax()}] is NaN")


def _stats(result: Result) -> dict[str, Any]:
    """Describe the outcome by Ipopt's word for it, where it has a true one, and by CasADi's class of it."""
    if is_solved(result):
        status = "Solve_Succeeded"
        kind = "SUCCESS"
    elif result.status == "infeasible":
        status = "Infeasible_Problem_Detected"
        kind = "INFEASIBLE"
    elif result.status == "unbounded":
        status = "Diverging_Iterates"
        kind = "UNKNOWN"
    else:
        status = "Optimality_Not_Certified" if result.feasible else "Best_Point_Infeasible"
        kind = "LIMITED" if result.status in ("time_limit", "launch_limit") else "UNKNOWN"
    return {
        "success": is_solved(result),
        "return_status": status,
        "unified_return_status": f"SOLVER_RET_{kind}",
        "method": result.method,
        "message": result.message,
    }


class Calls:
    """Solves one nlp again and again. `stats` describes the latest call."""

    def __init__(self, function: ca.Function, opts: Mapping[str, Any]) -> None:
        flat = _flattened(opts)
        discrete = flat.pop("discrete", None)
        self.error_on_fail = bool(flat.pop("error_on_fail", False))
        self.always_searches = bool(flat.pop("search", False))
        self.options = sort_options(flat)
        self.settings = Request(self.options.method, self.options.keywords).settings  # refuses bad ones now
        self.nlp = CasadiNlp(function, discrete, has_hessian=flat.get("hessian_approximation") != "limited-memory")
        self.stats: dict[str, Any] = {}
        self.last: tuple[Arguments, Answer] | None = None  # the latest call that succeeded
        self.quick_steps: QuickSteps | None = None

    def __call__(self, given: Arguments) -> Answer:
        begun = time.perf_counter()
        processor = time.process_time()
        self.stats = {}
        _check(given)
        step, stats = self._solve(given, begun)
        n = self.nlp.n
        costs = 0.0 - step.reduced_costs
        answer = Answer(step.x[:n], step.values[-1:], step.values[:-1], costs[:n], 0.0 - step.multipliers, costs[n:])
        times = {"t_wall_total": time.perf_counter() - begun, "t_proc_total": time.process_time() - processor}
        self.stats = stats | times | {"iter_count": step.iterations}
        if stats["success"]:
            self.last = given, answer
        elif self.error_on_fail:
            raise RuntimeError(f"nlpsol process failed with status {stats['return_status']}. {stats['message']}")
        return answer

    def _solve(self, given: Arguments, begun: float) -> tuple[Step, dict[str, Any]]:
        bounds = Bounds(np.concatenate([given.lbx, given.p]), np.concatenate([given.ubx, given.p]))
        rows = Bounds(given.lbg, given.ubg)
        start = None if self.always_searches else self._warm_start(given)
        if start and self.quick_steps:
            clock = Clock(min(self.settings.time_limit or np.inf, self.options.ipopts.seconds))
            with contextlib.suppress(MemoryError, TimeoutError):
                if step := self.quick_steps(*start, bounds, rows, clock):
                    return step, _QUICK_SUCCESS
        problem = replace(self.nlp.parametric, given_bounds=bounds, given_row_bounds=rows)
        result = self._from_last_optimum(problem, *start, begun) if start and can_start_warm(problem) else None
        if result is None or needs_search(result):
            own = self.nlp.with_constants(problem)
            x0 = start[0] if start else np.concatenate([given.x0, given.p])
            result = self.options.solve(own, own.bounds.clip(x0[: own.n_variables]), begun)
        if result.status == "interrupted":
            raise KeyboardInterrupt  # a control loop would otherwise go on with the next step
        x = np.concatenate([result.x[: self.nlp.n], given.p])
        multipliers = np.zeros(self.nlp.m) if result.multipliers is None else result.multipliers
        with np.errstate(all="ignore"):
            step = Step(
                x, problem.original_values(x), multipliers, problem.reduced_costs(x, multipliers), result.n_local_solves
            )
        if is_solved(result) and self._allows_quick_steps(problem):
            with contextlib.suppress(MemoryError, TimeoutError):  # its matrix is too large for quick steps
                at_optimum = replace(problem, start=x)
                self.quick_steps = QuickSteps(
                    at_optimum, self.settings.tolerance, Clock(_SETUP_SECONDS), self.quick_steps
                )
        return step, _stats(result)

    def _warm_start(self, given: Arguments) -> tuple[Reals, Reals] | None:
        """Return a point and multipliers: the caller's if they are new, and else the last optimum's."""
        if self.last is None:
            return None
        before, answer = self.last
        has_new_start = (given.x0 != before.x0).any() and given.x0.any()
        if has_new_start and (given.x0 != answer.x).any() and _is_same_problem(given, before):
            return None  # the caller hopes for something better from there, so one local solve would not do
        x = given.x0 if has_new_start else answer.x
        lam_g = given.lam_g0 if has_new_start and given.lam_g0.any() else answer.lam_g
        return np.concatenate([x, given.p]), -lam_g

    def _allows_quick_steps(self, problem: Problem) -> bool:
        is_plain = not (self.always_searches or self.options.until_feasible or self.options.keywords["local_solver"])
        return is_plain and bool(problem.functions) and problem.has_hessian and not problem.has_integers

    def _from_last_optimum(self, problem: Problem, x0: Reals, multipliers: Reals, begun: float) -> Result:
        of_searches = dict.fromkeys(["executor", "box", "callback", "checkpoint", "progress", "resume"])
        request = Request(self.options.method, self.options.keywords | of_searches)
        request.begun = begun
        within = Clock(self.options.ipopts.seconds)
        search = request.search(problem, problem.bounds.clip(x0), self.options.until_feasible, within=within)
        return run_search(search, "warm-start", lambda search: from_last_optimum(search, multipliers), None)


def _is_same_problem(first: Arguments, second: Arguments) -> bool:
    return all((getattr(first, name) == getattr(second, name)).all() for name in ("p", "lbx", "ubx", "lbg", "ubg"))
