from cc_core.expression.calls import Calls
from cc_core.support.types import Ints, Reals

class Graph:
    n: int
    calls: Calls | None

class Functions:
    n: int
    m: int
    n_nodes: int
    graph: Graph
    arrays: tuple[Ints, Ints, Ints, Reals]
    def __init__(self, graph: Graph, roots: Ints, indptr: Ints, indices: Ints, coefficients: Reals) -> None: ...
    def evaluate(self, x: Reals) -> Reals: ...
    def degrees(self) -> Ints: ...

def graph_from(n: int, cells: Ints, constants: Reals, calls: Calls | None = None) -> Graph: ...
