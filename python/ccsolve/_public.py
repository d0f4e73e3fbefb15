"""The public names, which `ccsolve` loads on first use."""

from cc_core import get_include
from cc_core.support.errors import ModelError
from ccsolve._version import __version__
from ccsolve.api.consensus import consensus
from ccsolve.api.decomposition import Submodel, find_structure, submodel
from ccsolve.api.enumeration import find_all, sample
from ccsolve.api.explain import Explanation, explain
from ccsolve.api.functions import from_functions
from ccsolve.api.solve import find_feasible, solve
from ccsolve.api.starts import start_by_extrapolation, start_by_relaxation, start_by_sampling, start_by_stretching
from ccsolve.fitting.curve_fit import curve_fit
from ccsolve.fitting.least_squares import least_squares
from ccsolve.interfaces.derivatives import Sensitivity
from ccsolve.interfaces.initialize import initialize
from ccsolve.interfaces.minimize import minimize
from ccsolve.interfaces.root import root
from ccsolve.interfaces.sensitivity import covariance, sensitivity
from ccsolve.interfaces.sweep import Sweep
from ccsolve.local.public import Ipopt, Launch, LocalSolution
from ccsolve.methods.auto.loop import AutoOptions
from ccsolve.methods.ccgo import CcgoOptions, MscOptions
from ccsolve.methods.cpopt import CpoptOptions
from ccsolve.methods.mcc import MccOptions
from ccsolve.methods.oqnlp import OqnlpOptions
from ccsolve.model.model import Model
from ccsolve.model.sources.cyipopt import from_cyipopt
from ccsolve.model.sources.load import load
from ccsolve.presolve.structure import Structure
from ccsolve.results.result import Milestone, Optimum, Phase, Result, ViolatedRow
from ccsolve.starts.consensus import ConsensusResult

__all__ = [
    "AutoOptions",
    "CcgoOptions",
    "ConsensusResult",
    "CpoptOptions",
    "Explanation",
    "Ipopt",
    "Launch",
    "LocalSolution",
    "MccOptions",
    "Milestone",
    "Model",
    "ModelError",
    "MscOptions",
    "Optimum",
    "OqnlpOptions",
    "Phase",
    "Result",
    "Sensitivity",
    "Structure",
    "Submodel",
    "Sweep",
    "ViolatedRow",
    "__version__",
    "consensus",
    "covariance",
    "curve_fit",
    "explain",
    "find_all",
    "find_feasible",
    "find_structure",
    "from_cyipopt",
    "from_functions",
    "get_include",
    "initialize",
    "least_squares",
    "load",
    "minimize",
    "root",
    "sample",
    "sensitivity",
    "solve",
    "start_by_extrapolation",
    "start_by_relaxation",
    "start_by_sampling",
    "start_by_stretching",
    "submodel",
]
