"""Starts from spreadsheets and from saved results."""

import csv
import io
import itertools

import pytest
from algebra import Program, total, variables

import ccsolve
from ccsolve.api.solve import checked_start
from ccsolve.interfaces.start_file import read_start
from ccsolve.model.model import problem_of

AWKWARD = ["y", "y'", 'pipe["hot"]', "#stages", "t[1,a b]", "p;q", "value", "\xb5"]


@pytest.fixture
def read(tmp_path):
    def run(text, names="abc", encoding="utf-8"):
        (tmp_path / "start").write_bytes(text.encode(encoding))
        problem = problem_of(Program(len(names)).load(list(names)))
        return checked_start(problem, read_start(str(tmp_path / "start"), problem)).tolist()

    return run


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_whatever_a_csv_writer_writes(read, delimiter, quoting):
    wanted = [k - 2.5 for k in range(len(AWKWARD))]
    columns = {"Name": AWKWARD, "Value": wanted, "lower": [-9] * 8, "note": ['a, "b";\n\xb0C'] * 8}
    for order in [*itertools.permutations(columns), ("Name", "Value")]:
        writer = csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting)
        rows = list(zip(*(columns[heading] for heading in order)))
        writer.writerows(rows[::-1] if len(order) == 2 else [order, *rows[::-1]])
        assert read(text.getvalue(), AWKWARD, "cp1252") == wanted, order


@pytest.mark.parametrize(
    "text",
    [
        "Start for the plant,,\n,,\nunit,variable,initial value\nkg,a,1\nm,b,2\nK,c,3\n,,\n",
        "Exported,2024\nname,value\na,1\nb,2\nc,3\n",
        "sep=;\nname;guess (SI);upper\nc;3;9\nb;2;9\na;1;9\n",
        ",name,tried\n0,a,1\n1,b,2\n2,c,3\n",
        "a,1,kg\nb,2,m\nc,3,K\n",
        "c,a,b\n3,1,2\n",
        ",value\n0,1\n1,2\n2,3\n",
        "value,unit\n1,kg\n2,m\n3,K\n",
        "name value lower\na 1 0\nb 2 0\nc 3 0\n",
        "a,1\n# b,7\nb,2\nc,3\n",
    ],
)
def test_layouts(read, text):
    assert read(text) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,lower,upper\na,0,1\n", "several columns"),
        ("a,1,5\nb,2,5\n", "decimal point"),
        ("name,value\na,1,5\nb,2\n", "decimal point"),
        ("a,b,c\n1,5,2,5,3,5\n", "decimal point"),
        ("name,value\nx,1\ny,2\nz,3\n", "'x,1' is not"),
        ("name,value\naa,n/a\nb,2\n", "'aa,n/a' is not"),
        ("a[,1\nb,2\n", "is not a variable's name"),
        ("aa,1\nb,2\n", "'aa,1' is not"),
        ("name,value,lower\na,,0\nb,2,0\n", "'a,,0' is not"),
        ('{"a": 1,', "not valid JSON"),
    ],
)
def test_doubtful_tables_are_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_an_accent_in_either_form(read):
    assert read("de\u0301bit,2\n", ["d\xe9bit"]) == [2]


def test_a_result_goes_by_name(read, tmp_path):
    cost = total((v - k) ** 2 for k, v in enumerate(variables(3), 1))
    result = ccsolve.solve(Program(3, [], cost).load(list("abc")), max_launches=1)
    result.save(tmp_path / "saved.json")
    saved = (tmp_path / "saved.json").read_text()
    assert read(saved, "cdab") == pytest.approx([3, 0, 1, 2])
    with pytest.warns(UserWarning, match="lacks: b"):
        assert read(saved, "ca") == pytest.approx([3, 1])
    with pytest.raises(ValueError, match="another model's result"):
        read(saved, "xyz")
    for names, wanted in (list("cab"), [3, 1, 2]), (None, [1, 2, 3]):
        assert ccsolve.find_feasible(Program(3).load(names), x0=result).x == pytest.approx(wanted)
