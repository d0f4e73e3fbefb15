"""The table of arms. On a tie the earlier one goes first. docs/search.md says what each is worth."""

from ccsolve.methods.auto.arms.annealing import ANNEALING
from ccsolve.methods.auto.arms.blocks import BLOCKS
from ccsolve.methods.auto.arms.dive import DIVE
from ccsolve.methods.auto.arms.fresh import SMALL, WIDE
from ccsolve.methods.auto.arms.gauss_newton import GAUSS_NEWTON
from ccsolve.methods.auto.arms.highs import HIGHS, HIGHS_NEIGHBOURHOOD
from ccsolve.methods.auto.arms.layout import LAYOUT
from ccsolve.methods.auto.arms.least_squares import LEAST_SQUARES
from ccsolve.methods.auto.arms.linear import LINEAR
from ccsolve.methods.auto.arms.matrix_free import MATRIX_FREE
from ccsolve.methods.auto.arms.neighbourhood import NEIGHBOURHOOD
from ccsolve.methods.auto.arms.perturbation import PERTURBATION
from ccsolve.methods.auto.arms.pieces import PIECES
from ccsolve.methods.auto.arms.reformulated import BINARY_FORM, RESTRICTED
from ccsolve.methods.auto.arms.smaller import SMALLER
from ccsolve.methods.auto.arms.tree import TREE
from ccsolve.methods.auto.arms.walks import HOPPING, REPAIR

_FIRST = LEAST_SQUARES, MATRIX_FREE, BLOCKS, GAUSS_NEWTON, SMALL, WIDE, ANNEALING, DIVE, TREE, NEIGHBOURHOOD
_LATER = PERTURBATION, REPAIR, HOPPING, LINEAR, SMALLER, LAYOUT, HIGHS, HIGHS_NEIGHBOURHOOD, BINARY_FORM, RESTRICTED
ARMS = *_FIRST, *_LATER, PIECES
FORMER_NAMES = {"mending": "repair", "cover": ""}  # they stay valid in `without`
