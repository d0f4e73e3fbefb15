"""What the executable loads. `bench/startup.py` has the timings."""

from problems import hs071

AS_COMMAND = "import sys\nsys.argv[0] = 'ccsolve'\n"
LOADED = "print(*[name for name in ('numpy', 'ipopt_wrapper', 'scipy', 'argparse') if name in sys.modules])"


def loaded_by(python, *words):
    return python(f"{AS_COMMAND}from ccsolve.interfaces.command import main\nmain({words})\n{LOADED}").splitlines()[-1]


def test_the_version_needs_no_numpy(python):
    assert loaded_by(python, "-v") == ""


def test_neither_the_search_nor_ipopt_needs_scipy(python, tmp_path):
    hs071(x0=[1, 5, 5, 1]).write(tmp_path / "model.nl")
    assert loaded_by(python, "model.nl", "-AMPL", "local_solver=ipopt", "max_launches=2") == "numpy ipopt_wrapper"
    assert loaded_by(python, "model.nl", "-AMPL", "goal=feasible") == "numpy"
    assert "scipy" not in loaded_by(python, "model.nl", "-AMPL")


def test_a_host_program_loads_the_search_before_its_first_time_limit(python):
    names = "ccsolve.methods.auto.loop", "ccsolve.certify.optimum"
    assert python(f"import sys, ccsolve\nprint(all(name in sys.modules for name in {names}))").split() == ["True"]


def test_in_the_command_the_public_names_load_on_first_use(python):
    printed = python(
        f"{AS_COMMAND}import ccsolve\n"
        "print('solve' in dir(ccsolve), hasattr(ccsolve, 'nothing'))\n"
        "from ccsolve import *\n"
        "print(solve is ccsolve.solve)\n"
        "import pyomo.environ, ccsolve.pyomo\n"
        "print(isinstance(pyomo.environ.SolverFactory('ccsolve'), ccsolve.pyomo.Ccsolve))\n"
    )
    assert printed.split() == ["True", "False", "True", "True"]
