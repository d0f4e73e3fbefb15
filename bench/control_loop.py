"""Model predictive control: the time of each solve after the first, against CasADi's Ipopt.

    python bench/control_loop.py [STEPS]

Ipopt gets its best case: expanded, warm-started with both kinds of multiplier, and a small first barrier weight.
Both solvers follow the same states, and each starts from its own last answer.
"""

import sys
import time

import casadi as ca
import numpy as np

import ccsolve.casadi

WARM_IPOPT = {
    "expand": True,
    "print_time": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-6,
        "warm_start_mult_bound_push": 1e-6,
        "mu_init": 1e-5,
    },
}


def oscillator(state, push):
    return ca.vertcat(state[1], (1 - state[0] ** 2) * state[1] - state[0] + push[0])


def cart_pole(state, push):
    sine, cosine, spin = ca.sin(state[1]), ca.cos(state[1]), state[3]
    acceleration = (5 * push[0] + 0.1 * sine * (0.5 * spin**2 - 9.81 * cosine)) / (1 + 0.1 * sine**2)
    return ca.vertcat(state[2], spin, acceleration, (9.81 * sine - acceleration * cosine) / 0.5)


def car(state, push):
    speed = 2 + state[3]
    return ca.vertcat(
        speed * ca.cos(state[2]) - 2, speed * ca.sin(state[2]), speed * ca.tan(push[1] / 2) / 2.5, push[0]
    )


# The rates, the number of controls, the first state, the horizon and the time step.
PLANTS = {
    "oscillator": (oscillator, 1, [1, 0], 15, 0.15),
    "cart-pole": (cart_pole, 1, [0.5, 0.25, 0, 0], 40, 0.04),
    "car": (car, 2, [-1, 2, 0.3, 0], 100, 0.1),
}


def controller(rates, n_controls, n_states, horizon, dt):
    """Return a Runge-Kutta step, an nlp by multiple shooting, and the nlp's bounds."""
    state, push = ca.SX.sym("state", n_states), ca.SX.sym("push", n_controls)
    k1 = rates(state, push)
    k2 = rates(state + dt / 2 * k1, push)
    k3 = rates(state + dt / 2 * k2, push)
    k4 = rates(state + dt * k3, push)
    step = ca.Function("step", [state, push], [state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])
    states, pushes = ca.MX.sym("states", n_states, horizon), ca.MX.sym("pushes", n_controls, horizon)
    now = ca.MX.sym("now", n_states)
    gaps = step.map(horizon)(ca.horzcat(now, states[:, :-1]), pushes) - states
    nlp = {
        "x": ca.veccat(pushes, states),
        "p": now,
        "f": ca.sumsqr(states) + 0.1 * ca.sumsqr(pushes),
        "g": ca.vec(gaps),
    }
    limits = ca.DM([1] * pushes.numel() + [10] * states.numel())
    return step, nlp, {"lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}


def compare(name, n_steps):
    rates, n_controls, state, horizon, dt = PLANTS[name]
    step, nlp, bounds = controller(rates, n_controls, len(state), horizon, dt)
    solvers = ccsolve.casadi.nlpsol("ours", nlp, {"threads": 1}), ca.nlpsol("ipopt", "ipopt", nlp, WARM_IPOPT)
    seconds, starts, state = np.zeros((n_steps, 2)), [{}, {}], ca.DM(state)
    for k in range(n_steps):
        answers = []
        for j, solver in enumerate(solvers):
            begun = time.perf_counter()
            answer = solver(p=state, **bounds, **starts[j])
            seconds[k, j] = time.perf_counter() - begun
            assert solver.stats()["success"]
            starts[j] = {"x0": answer["x"], "lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}
            answers.append(answer)
        assert answers[0]["f"] <= answers[1]["f"] * (1 + 1e-5) + 1e-7
        state = step(state, answers[1]["x"][:n_controls])
    ours, ipopt = 1e3 * np.median(seconds[1:], axis=0)
    ratios = seconds[1:, 1] / seconds[1:, 0]
    print(f"{name}, {nlp['x'].numel()} variables: first {seconds[0, 0]:.2f} s, then {ours:.2f} ms against {ipopt:.2f}")
    print(f"    {np.median(ratios):.1f} times as fast; at least {ratios.min():.1f}, in step {1 + ratios.argmin()}")


if __name__ == "__main__":
    for plant in PLANTS:
        compare(plant, int(sys.argv[1]) if sys.argv[1:] else 40)
