"""Rewrites a function's source so that both sides of a symbolic condition run, and join where the statement ends.

Jumps become flags, as in AutoGraph (Moldovan et al., 2019): after `return`, `break` or `continue`, the rest of the
block is under an `if` on a flag. The calls that this puts in are those of `branches.HELPERS`.
"""

import ast
import copy
import functools
import itertools
import linecache
from collections.abc import Iterator
from types import CodeType
from typing import Any

_SCOPES = ast.FunctionDef, ast.Lambda, ast.ClassDef, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp
_JUMPS = ast.Return, ast.Break, ast.Continue, ast.While  # a `while` jumps out when its test fails
_IF = """
{branch} = __branch__(TEST)
if {branch}.is_split: {branch}.begin({getters})
if {branch}.runs_then: THEN
if {branch}.is_split: [{names}] = {branch}.switch()
if {branch}.runs_else: OTHERWISE
if {branch}.is_split: [{names}] = {branch}.end()
"""


def _walk(nodes: list[Any]) -> Iterator[ast.AST]:
    """Yield the nodes and their descendants within one scope."""
    for node in nodes:
        yield node
        if not isinstance(node, _SCOPES):
            yield from _walk(list(ast.iter_child_nodes(node)))


def _code(template: str, at: ast.AST, **parts: Any) -> list[Any]:
    """Statements from a template, in which a name in capitals stands for an expression or a list of statements."""

    class Filler(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> Any:
            return parts.get(node.id, node)

        def visit_Expr(self, node: ast.Expr) -> Any:
            found = self.visit(node.value)
            return (found or [ast.Pass()]) if isinstance(found, list) else ast.copy_location(ast.Expr(found), at)

    tree = ast.parse(template)
    for node in ast.walk(tree):
        ast.copy_location(node, at)
    return Filler().visit(tree).body


def _expression(template: str, at: ast.AST, **parts: Any) -> Any:
    return _code(template, at, **parts)[0].value


class _Jumps:
    """Replaces the jumps of one function by flags. A flag is true while its function, loop or iteration goes on."""

    def __init__(self) -> None:
        self.flags = ["_runs"]  # the function's, then two for each open loop
        self.numbers = itertools.count()

    def function(self, node: ast.FunctionDef) -> list[Any]:
        template = "_runs, _result = True, __unset__\nBODY\nreturn None if _result is __unset__ else _result"
        return _code(template, node, BODY=self.block(node.body))

    def block(self, statements: list[Any]) -> list[Any]:
        done: list[Any] = []
        for k, statement in enumerate(statements):
            may_jump = any(isinstance(own, _JUMPS) for own in _walk([statement]))
            done += self.statement(statement) if may_jump else [statement]
            if may_jump and statements[k + 1 :]:
                return done + _code(f"if {self.flags[-1]}: REST", statement, REST=self.block(statements[k + 1 :]))
        return done

    def statement(self, node: Any) -> list[Any]:
        if isinstance(node, ast.Return):
            value = node.value or ast.Constant(None)
            return _code(f"_result = VALUE\n{' = '.join(self.flags)} = False", node, VALUE=value)
        if isinstance(node, ast.Break | ast.Continue):
            return _code(f"{' = '.join(self.flags[-2 if isinstance(node, ast.Break) else -1 :])} = False", node)
        if isinstance(node, ast.For | ast.While):
            return self.loop(node)
        for part in node, *getattr(node, "handlers", ()), *getattr(node, "cases", ()):
            for field in {"body", "orelse", "finalbody"} & set(part._fields):
                setattr(part, field, self.block(getattr(part, field)))
        return [node]

    def loop(self, node: ast.For | ast.While) -> list[Any]:
        number = next(self.numbers)
        loops = f"_loops{number}"
        turns = f"_turns{number}"
        self.flags += [loops, turns]
        body = self.block(node.body)
        del self.flags[-2:]
        if isinstance(node, ast.For):
            body.insert(0, ast.Assign([node.target], ast.Name(f"_item{number}", ast.Load())))
            head = f"for _item{number} in SOURCE:\n if {loops} is False: break\n {turns} = {loops}"
        else:
            head = f"_loop{number} = __loop__()\nwhile True:\n {turns} = {loops} and SOURCE"
            head += f"\n if not _loop{number}.goes_on({turns}): break"
        template = f"{loops} = True\n{head}\n if {turns}: BODY\nif {loops}: OTHERWISE"
        source = node.iter if isinstance(node, ast.For) else node.test
        return _code(template, node, SOURCE=source, BODY=body, OTHERWISE=self.block(node.orelse))


class _Conditions(ast.NodeTransformer):
    """Replaces all that would ask for the truth of a condition."""

    def __init__(self) -> None:
        self.numbers = itertools.count()

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        if any(isinstance(own, ast.Yield | ast.YieldFrom) for own in _walk(node.body)):
            return node
        for own in ast.walk(node):  # a bare `super()` would not work in the lambdas that are put in
            if isinstance(own, ast.Call) and ast.unparse(own) == "super()" and node.args.args:
                own.args = [ast.Name("__class__", ast.Load()), ast.Name(node.args.args[0].arg, ast.Load())]
        node.body = _Jumps().function(node)
        return self.generic_visit(node)

    def visit_If(self, node: ast.If) -> Any:
        if isinstance(node.body[0], ast.Break):  # put in by `_Jumps`, with a plain condition
            return node
        stored = [own for own in _walk([*node.body, *node.orelse]) if isinstance(getattr(own, "ctx", None), ast.Store)]
        names = sorted({own.id for own in stored if isinstance(own, ast.Name)})
        self.generic_visit(node)
        getters = ", ".join(f"lambda: {name}" for name in names)
        template = _IF.format(branch=f"_branch{next(self.numbers)}", getters=getters, names=", ".join(names))
        return _code(template, node, TEST=node.test, THEN=node.body, OTHERWISE=node.orelse)

    def visit_Raise(self, node: ast.Raise) -> Any:
        """Leave a guard against bad input out of the graph. The function itself still judges the answer."""
        return _code("if not __is_split__(): RAISE", node, RAISE=[node])

    def visit_Assert(self, node: ast.Assert) -> Any:
        return self.visit(_code("if not TEST: raise AssertionError", node, TEST=node.test)[0])

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        self.generic_visit(node)
        return _expression("__conditional__(A, lambda: B, lambda: C)", node, A=node.test, B=node.body, C=node.orelse)

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        template = "__and__(A, lambda: B)" if isinstance(node.op, ast.And) else "__or__(A, lambda: B)"
        operands = map(self.visit, node.values)
        return functools.reduce(lambda first, rest: _expression(template, node, A=first, B=rest), operands)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        self.generic_visit(node)
        return _expression("__not__(A)", node, A=node.operand) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) == 1:
            return self.generic_visit(node)
        triples = zip([node.left, *copy.deepcopy(node.comparators)], node.ops, node.comparators)
        pairs: list[Any] = [ast.Compare(left, [op], [right]) for left, op, right in triples]
        return self.visit(ast.copy_location(ast.BoolOp(ast.And(), pairs), node))

    def visit_Call(self, node: ast.Call) -> Any:
        """Rewrite a sum over a filter, so that what is left out counts as zero."""
        items = node.args[0] if node.args and ast.unparse(node.func).rpartition(".")[2] in ("sum", "fsum") else None
        if isinstance(items, ast.GeneratorExp | ast.ListComp):
            while tests := items.generators[-1].ifs:
                items.elt = _expression("A if B else 0", node, A=items.elt, B=tests.pop())
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> Any:
        self.generic_visit(node)
        is_lookup = isinstance(node, ast.Subscript) and not isinstance(node.slice, ast.Slice | ast.Tuple | ast.Constant)
        if is_lookup and isinstance(node.ctx, ast.Load):
            return _expression("__item__(A, B)", node, A=node.value, B=node.slice)  # type: ignore[union-attr]
        if isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in ("append", "extend"):
            node.value = _expression("__recorded__(A)", node, A=node.value)
        return node

    visit_Subscript = visit_Attribute


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _defines(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and node.lineno == code.co_firstlineno:
        ends = [(line, column) for _, line, _, column in code.co_positions() if column]
        return (node.body.end_lineno, node.body.end_col_offset) == max(ends, default=None)
    if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
        return min([node.lineno, *(own.lineno for own in node.decorator_list)]) == code.co_firstlineno
    return False


@functools.lru_cache(64)
def _rewritten(code: CodeType, source: str) -> CodeType:
    node: Any = next((own for own in ast.walk(ast.parse(source)) if _defines(own, code)), None)
    if node is None:
        return code
    # The wrapper gives the function the same free variables, and its class's name for private attributes.
    owner = ["_", *(name for name in code.co_qualname.split(".")[:-1] if name.isidentifier())][-1]
    template = f"class {owner}:\n def _wrapper({', '.join(code.co_freevars)}):\n  DEFINITION"
    made = _Conditions().visit(node)
    if isinstance(made, ast.FunctionDef):
        made.name = "_rewritten"
        made.decorator_list = []
    module = ast.Module(_code(template, node, DEFINITION=[made] if isinstance(made, ast.stmt) else made), [])
    wrapper = list(_nested(compile(ast.fix_missing_locations(module), code.co_filename, "exec")))[2]
    found = [own for own in wrapper.co_consts if isinstance(own, CodeType)][-1]
    return found.replace(co_name=code.co_name) if found.co_freevars == code.co_freevars else code


def with_joins(code: CodeType, branching: frozenset[CodeType], names: dict[str, Any]) -> CodeType:
    """Return the code rewritten, if it or a function within it is among `branching` and its source can be read."""
    if not branching or branching.isdisjoint(_nested(code)):
        return code
    return _rewritten(code, "".join(linecache.getlines(code.co_filename, names)))
