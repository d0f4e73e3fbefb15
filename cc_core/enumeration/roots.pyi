from cc_core.enumeration.catalogue import Catalogue
from cc_core.enumeration.projector import Projector
from cc_core.multistart.draws import Draws
from cc_core.support.types import Ints, Reals

N_ARMS: int
LARGEST_DENSE: int

class RootSearch:
    def __init__(self, model: Projector, draws: Draws, known: Catalogue, hits: Reals, periods: Reals) -> None: ...
    def run(
        self, starts: Reals, shares: Reals, debts: Reals, effort: float, count: int
    ) -> tuple[Reals, Reals, Reals, Ints, Reals]: ...
