import bz2
import codecs
import gzip
import lzma
import math
import subprocess
import sys

import numpy as np
import pytest
from algebra import INF, Expr, Program, cos, sin, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import hs071, process_selection, random_problem

import ccsolve
from cc_core.support import files
from ccsolve import ModelError

TEXT = hs071(x0=[1, 5, 5, 1]).nl().decode()


@pytest.fixture
def load(tmp_path):
    def load(content, name="model.nl"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ccsolve.load(tmp_path / name)

    return load


def facts(model, x):
    arrays = model.lower, model.upper, model.constraint_lower, model.constraint_upper, model.x0, model.is_integer
    return np.concatenate(
        [*arrays, model.constraints(x), model.jacobian(x).data, model.gradient(x), [model.objective(x)]]
    )


@pytest.mark.parametrize(("form", "order"), [("b", "<"), ("b", ">"), ("z", "<"), ("h", "<"), ("h", ">")])
def test_binary_forms_equal_the_text(load, form, order):
    for problem in random_problem(np.random.default_rng(0), m=30), process_selection():
        x = np.linspace(0.1, 0.9, problem.n)
        assert_array_equal(facts(load(problem.nl(form, order)), x), facts(load(problem.nl()), x))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \t# \N{GREEK SMALL LETTER ALPHA} comment\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: "\n" + text + "\n \n\t\n",
        lambda text: text.rstrip(),
        lambda text: text + "\x1a",
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: gzip.compress(text.encode()),
        lambda text: lzma.compress(text.encode("utf-16")),
        lambda text: bz2.compress(text.encode()),
        lambda text: text.replace("n2.0", "s2").replace("4 40.0", "4 +4E1").replace("0 1.0 5.0", "0 .1e1 5."),
    ],
)
def test_files_as_users_have_them(load, save):
    assert_array_equal(facts(load(save(TEXT)), [1, 2, 3, 4]), facts(load(TEXT), [1, 2, 3, 4]))


def test_numbers_are_read_exactly(load):
    rng = np.random.default_rng(0)
    numbers = [round(a, int(k)) for a, k in zip(rng.normal(size=500), rng.integers(1, 18, 500))]
    numbers += list(rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500))
    assert_array_equal(load(Program(1000, x0=numbers).nl()).x0, numbers)


def test_long_decimals_round_as_in_python(load):
    rng = np.random.default_rng(0)
    texts = [f"{a}.{b:0{k}d}" for k in range(12, 19) for a, b in rng.integers([10, 10**k], size=(300, 2))]
    texts += [f"{2**52 + k}.{tail}" for k in range(8) for tail in ("5", "499", "501")]  # at and beside ties
    texts += [f"{a:.{k}e}" for k in range(20) for a in rng.normal(size=60) * 10.0 ** rng.integers(-25, 25, 60)]
    texts += ["5.", ".5", "-.5E+1", "+2", "1e0005", "0" * 30 + "7", "0." + "0" * 30 + "7e25", str(2**64) + ".01"]
    start = "".join(f"{j} {text}\n" for j, text in enumerate(texts))
    content = Program(len(texts)).nl().decode() + f"x{len(texts)}\n{start}"
    assert_array_equal(load(content).x0, [float(text) for text in texts])


def test_names_stubs_and_paths(tmp_path):
    folder = tmp_path / "mod\N{LATIN SMALL LETTER E WITH GRAVE}les 1.0"
    folder.mkdir()
    names = ["d\N{LATIN SMALL LETTER E WITH ACUTE}bit['a b']", "b", "c", "\N{CJK UNIFIED IDEOGRAPH-6D41}"]
    (folder / "m.v2.nl.gz").write_bytes(gzip.compress(TEXT.encode()))
    (folder / "m.v2.col").write_bytes(("\r\n".join(names) + "\r\n\r\n").encode("utf-16"))
    (folder / "m.v2.row").write_text("product\nsphere\ncost\n", encoding="utf-8-sig")
    for path in folder / "m.v2", folder / "m.v2.nl.gz", bytes(folder / "m.v2"):
        model = ccsolve.load(path)
        assert (model.variable_names, model.constraint_names) == (names, ["product", "sphere"])


@pytest.mark.parametrize(("content", "cause"), [(b"a\nb\n", "2 names for 4 variables"), (b"a\nb\nc\n\xe9\n", "UTF-8")])
def test_unusable_names_are_reported(load, tmp_path, content, cause):
    (tmp_path / "model.col").write_bytes(content)
    with pytest.warns(UserWarning, match=cause):
        assert load(TEXT).variable_names[0] == "x[0]"


def test_integers_are_the_last_of_each_block(load):
    text = Program(9).nl().decode().replace(" 9 9 9\n", " 4 6 2\n").replace(" 0 0 0 0 0\n", " 1 1 1 1 1\n", 1)
    assert_array_equal(load(text).is_integer, [0, 1, 0, 1, 0, 1, 0, 1, 1])


def test_no_objective_and_several(load):
    assert load(Program(2).nl()).objective([1, 2]) == 0
    several = TEXT.replace(" 4 2 1 0 0", " 4 2 2 0 0").replace("O0 0", "O1 0\nv3\nO0 1")
    assert (load(several).maximize, load(several).objective([1, 5, 5, 1])) == (True, 16)


def test_linear_parts_of_rows_and_defined_variables(load):
    text = Program(2, [(0, Expr("v", 2) ** 2, 0)], defined=[variables(2)[0] * variables(2)[1]]).nl().decode()
    model = load(text.replace("V2 0 0\n", "V2 1 0\n0 3\n").replace("J0 2\n0 0.0", "J0 2\n0 7"))
    assert model.constraints([2, 5])[0] == (2 * 5 + 3 * 2) ** 2 + 7 * 2


def test_a_variable_that_the_file_disowns_is_reported(load):
    x, y, z = variables(3)
    text = Program(3, [(0, x * y + z, 0)]).nl().decode().replace(" 3 3 3\n", " 2 0 0\n")
    assert load(text).constraints([2, 3, 4])[0] == 10  # a header that is merely sloppy
    with pytest.warns(UserWarning, match="constraint 0 uses variable 2"):
        assert (
            load(text.replace("J0 3", "J0 2").replace("2 0.0\n", "").replace("\n 3 0\n", "\n 2 0\n")).constraints(
                [2, 3, 4]
            )[0]
            == 6
        )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 25.0", "5 1 5", r"line \d+: constraint 0 is complementary to variable 5, which is not in 1 to 4"),
        ("2 25.0", "5 4 1", "the complementarity flag 4 is out of range"),
        (" 4 2 1 0 0", " 4 2 1 0 0 1", "logical constraints"),
        ("C0\n", "F0 1 1 erf\nC0\n", "imported function 0 is out of range"),
        ("v0", "f0 1\nv0", "imported function 0 is used before it is declared"),
        ("o54", "o60", "numberof"),
        ("C0\n", "S0 1 sosno\n4 1\nC0\n", "sosno gives variable 4 of 4"),
        ("C0\no2", "C0\no99", "line 12: unknown operator 99"),
        ("v0", "v4", "line 15: variable 4 is out of range"),
        ("C1", "C0", "constraint 0 is defined twice"),
        ("2 25.0", "2 25,5", "expected a number, found '25,5'"),
        ("2 25.0", "2 nan", "NaN"),
        ("g3", "G7.", "line 1"),
        (" 4 2 1 0 0", " 2000000000 2 1 0 0", "more than the remaining"),
        (" 8 4\n", " 8 1999999999\n", "more than the remaining"),
        ("o54\n4", "o54\n2000000000", "count 2000000000 is out of range"),
        (" 4 2 1 0 0", " 0 2 1 0 0", "no variables"),
    ],
)
def test_what_is_refused_is_named(load, old, new, cause):
    assert old in TEXT
    with pytest.raises(ModelError, match=cause):
        load(TEXT.replace(old, new, 1))


def test_every_truncation_is_refused_with_its_place(load):
    lines, binary = TEXT.splitlines(keepends=True), hs071().nl("b")
    for content in [*("".join(lines[:k]) for k in range(len(lines))), *(binary[:k] for k in range(0, len(binary), 3))]:
        with pytest.raises(ModelError, match=r"line \d+|byte offset \d+"):
            load(content)


@pytest.mark.parametrize(("name", "advice"), [("m.mod", "write g"), ("m.gms", "CONVERT"), ("m.LP", "MODEL.nl")])
def test_other_formats_get_advice(load, name, advice):
    load(TEXT, "m.nl")
    with pytest.raises(ModelError, match=advice):
        load("var x;", name)


def test_unreadable_sources(load, tmp_path):
    for source, cause in (tmp_path / "absent.nl", "No such file"), (tmp_path, "directory"), (42, "not int"):
        with pytest.raises(ModelError, match=cause):
            ccsolve.load(source)
    with pytest.raises(ModelError, match="cannot read"):
        load(lzma.compress(TEXT.encode())[:-20])


def test_a_file_is_measured_before_much_of_it_is_held(load, monkeypatch):
    monkeypatch.setattr(files, "_KEPT_UNCHECKED", 100)
    assert load(gzip.compress(TEXT.encode())).n_variables == 4


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS, the cap on memory")
@pytest.mark.parametrize(
    ("filler", "count", "cause"),
    [(b" " * (1 << 20), 1100, "limit of 1024 MiB"), (b"o16\n" * 100_000, 101, "nested deeper")],
)
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path, filler, count, cause):
    (tmp_path / "big.nl.gz").write_bytes(
        gzip.compress(TEXT[: TEXT.index("o2")].encode()) + gzip.compress(filler) * count
    )
    capped = "ulimit -v 900000; ulimit -t 20; OPENBLAS_NUM_THREADS=1 ccsolve check big.nl.gz"
    done = subprocess.run(["bash", "-c", capped], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_chain_of_100000_operators(load):
    text = Program(1, [], variables(1)[0]).nl().decode().replace("O0 0\n", "O0 0\n" + "o41\n" * 100_000)
    value, slope = 1.0, 1.0
    for _ in range(100_000):
        value, slope = math.sin(value), slope * math.cos(value)
    model = load(text)
    assert_allclose([model.objective([1]), model.gradient([1])[0]], [value, slope], rtol=1e-7)
    assert np.isfinite(model.hessian([1], []).data).all()


@pytest.mark.parametrize("n", [1, 5000])
def test_defined_variables_are_not_inlined(n):
    """Each is used twice, so inlining would give 2^5000 nodes; with n variables, their gradients n^2 entries."""
    x, depth = variables(n), 5000
    previous = [x[0], *(Expr("v", n + k) for k in range(depth))]
    defined = [0.5 * sin(d) + 0.1 * cos(d) * x[k % n] for k, d in enumerate(previous[:-1])]
    problem = Program(n, [(0, previous[-1], INF)], defined=defined)
    model, point, step = problem.load(), np.full(n, 0.5), 1e-6 * (np.arange(n) == n - 1)
    slope = (problem.values(point + step)[0] - problem.values(point - step)[0]) / 2e-6
    assert_allclose(
        [model.constraints(point)[0], model.jacobian(point).data[-1]], [problem.values(point)[0], slope], rtol=1e-6
    )
