"""The options of a program that was written for Ipopt, sorted by what they mean here."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ccsolve.support.options import parse_number

# Ipopt 3.14's names, from its `print_options_documentation` and its executable's `-=`, with * for a family.
_STEERING = """
    tol dual_inf_tol compl_inf_tol max_iter acceptable_tol acceptable_iter acceptable_dual_inf_tol
    acceptable_compl_inf_tol acceptable_obj_change_tol diverging_iterates_tol mu_* adaptive_mu_* barrier_tol_factor
    fixed_mu_oracle mehrotra_algorithm bound_push bound_frac bound_relax_factor bound_mult_* slack_bound_*
    constr_mult_* least_square_init_* nlp_scaling_* obj_scaling_factor hessian_approximation limited_memory_*
    accept_* alpha_for_y* max_soc recalc_y* watchdog_* expect_infeasible_problem* start_with_resto
    required_infeasibility_reduction soft_resto_* perturb_* *_hessian_perturbation jacobian_regularization_*
"""
_OTHER = """
    acceptable_constr_viol_tol alpha_min_frac alpha_red_factor check_derivatives_for_naninf chi_* constr_viol_tol
    constraint_violation_norm_type corrector_* delta delta_y_max dependency_* derivative_test* epsilon_c eta_*
    evaluate_orig_obj_at_resto_trial fast_des_fact fast_step_computation file_append file_print_level filter_*
    findiff_perturbation fixed_variable_treatment gamma_* grad_f_constant gradient_approximation halt_on_ampl_error
    hessian_approximation_space hessian_constant honor_original_bounds hsllib inf_pr_output jac_c_constant
    jac_d_constant jacobian_approximation kappa_* line_search_method linear_scaling_on_demand linear_solver
    linear_system_scaling ma27_* ma28_* ma57_* ma77_* ma86_* ma97_* magic_steps max_cpu_time max_filter_resets
    max_refinement_steps max_resto_iter max_soft_resto_iters max_wall_time min_alpha_primal min_refinement_steps
    mult_diverg_* mumps_* neg_curv_test_* never_use_* nlp_lower_bound_inf nlp_upper_bound_inf nu_inc nu_init
    num_linear_variables obj_max_inc option_file_name output_file pardiso* pen_* penalty_* piecewisepenalty_*
    point_perturbation_radius print_* quality_function_* replace_bounds residual_* resto_* resto.* rho s_max s_phi
    s_theta sb sigma_max sigma_min skip_* slack_move soc_method spral_* suppress_all_output tau_min theta_*
    timing_statistics tiny_step_* vartheta warm_start_* wsmp_*
"""
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}  # of Ipopt's executable
_TIME_LIMITS = "max_wall_time", "max_cpu_time"
_ALWAYS_SO = {("nlp_scaling_method", "user-scaling"), ("honor_original_bounds", "yes"), ("sb", "yes")}
_TOLERANCES = 1e-12, 1.0  # the range of ccsolve's own


def _is_among(name: str, names: str) -> bool:
    return bool(re.fullmatch("|".join(names.replace(".", r"\.").replace("*", ".*").split()), name))


def ipopt_name(name: str) -> str:
    """Ipopt's own spelling. Pyomo users write `OF_` before the options that they want in an option file."""
    name = name.lower().removeprefix("of_")
    return _ALIASES.get(name, name)


def is_ipopt_option(name: str) -> bool:
    return _is_among(ipopt_name(name), _STEERING + _OTHER)


def _positive(name: str, value: Any) -> float:
    number = parse_number(name, str(value))
    if not number > 0:
        raise ValueError(f"{name} must be above 0, not {value!r}")
    return number


@dataclass
class Translation:
    settings: dict[str, float] = field(default_factory=dict)  # ccsolve's own
    seconds: float = math.inf  # the most that the search may take; unlike a time limit, it need not use them
    for_ipopt: dict[str, Any] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)


def translate(given: Mapping[str, Any], is_ipopt_chosen: bool) -> Translation:
    """Unless the user chose Ipopt as the local solver, it gets only what steers it and what any build of it has."""
    found = Translation()
    for spelling, value in given.items():
        name = ipopt_name(spelling)
        if value is None or (name, str(value)) in _ALWAYS_SO:
            continue
        if name in _TIME_LIMITS:
            found.seconds = min(found.seconds, _positive(name, value))
        elif name == "constr_viol_tol":
            asked = _positive(name, value)
            nearest = found.settings["tolerance"] = min(max(asked, _TOLERANCES[0]), _TOLERANCES[1])
            if nearest != asked:
                found.unused.append(f"{spelling}={asked:g} (the nearest tolerance is {nearest:g})")
        elif _is_among(name, _STEERING) or (is_ipopt_chosen and name != "halt_on_ampl_error"):
            found.for_ipopt[name] = value
        else:
            found.unused.append(spelling)
    return found
