"""Models from CasADi's `nlp`: compiled where CasADi can expand it, and else called with CasADi's derivatives."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.builder import Builder
from cc_core.support.bounds import Bounds
from cc_core.support.errors import ModelError
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.callables import FunctionBlock, Pattern, UserFunction, assemble, checked_bounds
from ccsolve.model.sources.casadi_graph import copy_instructions


class Arguments(NamedTuple):
    """The inputs of a CasADi solver, in its order."""

    x0: Reals
    p: Reals
    lbx: Reals
    ubx: Reals
    lbg: Reals
    ubg: Reals
    lam_x0: Reals  # not used, since the bounds' multipliers follow from the rows'
    lam_g0: Reals


def as_function(nlp: Any) -> ca.Function:
    """Return the function from (x, p) to (f, g), with dense outputs, for a dict as `casadi.nlpsol` takes it."""
    if isinstance(nlp, ca.Function) and (nlp.n_in(), nlp.n_out()) == (2, 2):
        symbols = nlp.mx_in()
        nlp = dict(zip("xpfg", [*symbols, *nlp.call(symbols)]))
    if not (isinstance(nlp, Mapping) and "x" in nlp and nlp.keys() <= set("xpfg")):
        raise ModelError(f"nlp must be a dict of x and any of p, f and g, or a Function of x and p, not {nlp!r:.80}")
    x, p, f, g = (getattr(nlp.get(key), "cat", nlp.get(key)) for key in "xpfg")  # `casadi.tools` wraps its structs
    if not (isinstance(x, ca.SX | ca.MX) and x.is_vector() and x.is_dense() and x.numel()):
        raise ModelError("the x of an nlp must be a dense vector of SX or MX symbols")
    kind: Any = type(x)
    x, p, f, g = (kind() if part is None else kind(part) for part in (x, p, f, g))
    if f.numel() > 1 or min(g.shape) > 1:
        raise ModelError(f"the f of an nlp must be a scalar and its g a vector, not {f.shape} and {g.shape}")
    inputs: list[Any] = [x, p]
    outputs: list[Any] = [ca.densify(f) if f.numel() else kind(0), ca.densify(ca.vec(g))]
    return ca.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])


def _nonzeros(function: ca.Function, *arguments: Any) -> Reals:
    return np.array(function(*arguments).nonzeros())


def _called(name: str, inputs: list[Any], output: Any) -> UserFunction:
    """Wrap an expression. An integrator or a root finder raises RuntimeError where it fails."""
    return UserFunction(functools.partial(_nonzeros, ca.Function(name, inputs, [output])), undefined=(RuntimeError,))


def _pattern(matrix: Any, shape: tuple[int, int], what: str) -> Pattern:
    rows, columns = matrix.sparsity().get_triplet()
    return Pattern(rows, columns, shape, what)


class CasadiNlp:
    """An nlp, whose parameters and bounds come with each solve.

    In `parametric` the parameters follow the variables as further ones, which a solve fixes by their bounds.
    So new values compile nothing, and their reduced costs are CasADi's `lam_p`.
    """

    def __init__(
        self, function: ca.Function, discrete: Any = None, has_hessian: bool = True, in_parameters: bool = False
    ) -> None:
        """`in_parameters` asks CasADi for second derivatives in the parameters too, which no solve needs."""
        self.function = function
        self.n = function.nnz_in(0)
        self.n_parameters = function.nnz_in(1)
        self.n_curved = self.n + in_parameters * self.n_parameters
        self.m = function.nnz_out(1)
        self.graph = Builder()
        self.symbols = [self.graph.variables(np.zeros(self.n)), self.graph.parameters(np.zeros(self.n_parameters))]
        self.roots = self._expand()
        is_integer = np.zeros(self.n, bool) if discrete is None or not np.size(discrete) else np.ravel(discrete) != 0
        if len(is_integer) != self.n:
            raise ModelError(f"discrete must have an entry for each of the {self.n} variables, not {len(is_integer)}")
        free = checked_bounds(None, None, self.n + self.n_parameters, "x")
        free_rows = checked_bounds(None, None, self.m, "g")
        details: dict[str, Any] = {
            "integrality": np.append(is_integer, np.zeros(self.n_parameters, bool)),
            "given_constraint_names": [f"g[{i}]" for i in range(self.m)],
        }
        if self.roots is None:
            self.parametric = self._through_casadi(free, free_rows, has_hessian, details)
        else:
            functions = self.graph.functions(self.roots, np.concatenate(self.symbols))
            self.parametric = Problem(TapeEvaluator(functions), free, free_rows, **details)

    def with_constants(self, problem: Problem) -> Problem:
        """Return `parametric`, given with its bounds, with constants for its parameters if it is compiled.

        A search can then see which rows are linear, and how large their terms are.
        """
        if self.roots is None or not self.n_parameters:
            return problem
        self.graph.set_values(self.symbols[1], problem.given_bounds.lower[self.n :])
        return replace(
            problem,
            evaluator=TapeEvaluator(self.graph.functions(self.roots, self.symbols[0])),
            given_bounds=problem.given_bounds.take(slice(self.n)),
            integrality=problem.is_integer[: self.n],
        )

    def _expand(self) -> list[int] | None:
        """Return the nodes of the rows and, last, the objective."""
        try:
            scalar = self.function if self.function.is_a("SXFunction") else self.function.expand()
        except RuntimeError:
            return None
        outputs = copy_instructions(scalar, self.graph, self.symbols)
        return None if outputs is None else outputs[1] + outputs[0]

    def _through_casadi(self, free: Bounds, free_rows: Bounds, has_hessian: bool, details: dict[str, Any]) -> Problem:
        kind: Any = ca.SX if self.function.is_a("SXFunction") else ca.MX
        size = len(free.lower)
        z = kind.sym("z", size)
        weights = kind.sym("weights", self.m + 1)
        f, g = self.function.call([z[: self.n], kind(self.function.sparsity_in(1), z[self.n :, 0])], kind is ca.MX)

        def block(name: str, output: Any) -> FunctionBlock:
            values = _called(name, [z], output)
            shape = (output.numel(), size)
            try:
                jacobian = ca.densify(ca.gradient(output, z).T) if name == "f" else ca.jacobian(output, z)
            except RuntimeError as error:
                raise ModelError(f"CasADi cannot differentiate {name}; a Callback may need 'enable_fd'") from error
            pattern = _pattern(jacobian, shape, name)
            listed = _called("slopes", [z], jacobian)
            return FunctionBlock(values, lambda point: pattern.from_listed(listed(point)), pattern, free, name)

        goal = block("f", f)
        blocks = [block("g", g)] if self.m else []
        hessian = None
        if has_hessian:
            with contextlib.suppress(RuntimeError):  # then the solvers do without
                matrix = ca.tril(ca.hessian(ca.dot(weights, ca.vertcat(g, f)), z)[0][: self.n_curved, : self.n_curved])
                triangle = _pattern(matrix, (size, size), "the Hessian")
                second = _called("hessian", [z, weights], matrix)
                hessian = (lambda *arguments: triangle.from_listed(second(*arguments))), triangle
        return assemble(goal, blocks, free, free_rows, hessian, start=None, **details)


def _expressions(opti: ca.Opti) -> list[ca.MX]:
    return [opti.x, opti.p, opti.f, opti.g, opti.lbg, opti.ubg]


class OptiReader:
    """Reads the nlp of an `Opti`, and its parameters and guess as they stand at each solve."""

    def __init__(self, opti: ca.Opti) -> None:
        inner = ca.OptiAdvanced(opti)  # the same object, where `opti.advanced` is a copy
        inner.bake()
        self.expressions = _expressions(opti)
        self.function = as_function(dict(zip("xpfg", self.expressions)))
        self.row_bounds = ca.Function("row_bounds", [opti.p], [ca.densify(opti.lbg), ca.densify(opti.ubg)])
        symbols = inner.active_symvar(ca.OPTI_VAR)
        is_integer = [inner.get_meta(symbol).domain == ca.OPTI_DOMAIN_INTEGER for symbol in symbols]
        self.discrete = np.repeat(is_integer, [symbol.nnz() for symbol in symbols])

    def is_current(self, opti: ca.Opti) -> bool:
        """Say whether the `Opti` is unchanged, but for its values. It makes new expressions after any other change."""
        if ca.OptiAdvanced(opti).problem_dirty():
            return False
        return list(map(hash, _expressions(opti))) == list(map(hash, self.expressions))

    def arguments(self, opti: ca.Opti) -> Arguments:
        inner = ca.OptiAdvanced(opti)
        x0, p, lam_g0 = (
            np.array([value for part in inner.active_values(kind) for value in part.nonzeros()])
            for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G)
        )
        if np.isnan(p).any():
            raise RuntimeError("A parameter has no value: give it one with opti.set_value")
        lower, upper = (np.array(side.nonzeros()) for side in self.row_bounds.call([ca.DM(p)]))
        return Arguments(x0, p, np.full(len(x0), -np.inf), np.full(len(x0), np.inf), lower, upper, 0 * x0, lam_g0)

    def store(self, opti: ca.Opti, x: Reals, lam_g: Reals) -> None:
        """Give the `Opti` its latest values. It expects them in the units of its own linear scales."""
        scales = opti.x_linear_scale_offset, opti.x_linear_scale, opti.g_linear_scale
        offset, scale, row_scale = (np.array(part.nonzeros()) for part in scales)
        x = (x - offset) / scale
        lam_g = lam_g * row_scale / opti.f_linear_scale
        ca.OptiAdvanced(opti).res({"x": ca.DM(x.tolist()), "lam_g": ca.DM(lam_g.tolist())})


def load_casadi(source: Any) -> Problem:
    """Make a problem of an `Opti`, or of an nlp's dict with any of x0, lbx, ubx, lbg, ubg and discrete added."""
    if isinstance(source, ca.Opti):
        reader = OptiReader(source)
        nlp = CasadiNlp(reader.function, reader.discrete)
        given = reader.arguments(source)._asdict()
    else:
        given = dict(source)
        symbolic = {key: given.pop(key) for key in "xpfg" if key in given}
        nlp = CasadiNlp(as_function(symbolic), given.pop("discrete", None))
        if nlp.n_parameters:
            raise ModelError("a Model has no parameters: substitute values for p, or use ccsolve.casadi.nlpsol")
        if extra := given.keys() - {"x0", "lbx", "ubx", "lbg", "ubg"}:
            raise ModelError(f"an nlp's dict has no key {min(extra)!r}")
        if nlp.m and not given.keys() & {"lbg", "ubg"}:
            raise ModelError("the rows of g have no bounds: add lbg, ubg or both to the dict")
        given = {key: np.ravel(ca.DM(values).full()) for key, values in given.items()} | {"p": np.empty(0)}
    lower, upper = checked_bounds(given.get("lbx"), given.get("ubx"), nlp.n, "x")
    bounds = Bounds(np.append(lower, given["p"]), np.append(upper, given["p"]))
    rows = checked_bounds(given.get("lbg"), given.get("ubg"), nlp.m, "g")
    problem = nlp.with_constants(replace(nlp.parametric, given_bounds=bounds, given_row_bounds=rows))
    if "x0" not in given:
        return problem
    start = checked_bounds(given["x0"], None, nlp.n, "x0").lower
    return replace(problem, start=np.append(start, given["p"])[: problem.n_variables])
