from cc_core._errors import ModelError
from ccsolve.model.load import load
from ccsolve.model.model import Model
from ccsolve.starts.consensus import consensus
from ccsolve._solve import find_feasible, solve
