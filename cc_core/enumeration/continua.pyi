from cc_core.enumeration.projector import Projector
from cc_core.support.types import Ints, Reals

def connect(model: Projector, points: Reals, known_pieces: Ints) -> Ints: ...
