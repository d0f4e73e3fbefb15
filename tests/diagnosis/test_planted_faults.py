"""`explain` names a fault that was planted in a flowsheet, and its repairs work."""

import flowsheets
import pyomo.environ as pyo
import pytest

import ccsolve

N_STAGES = 6
pytestmark = pytest.mark.parametrize(("nonlinear", "seed"), [(False, 0), (False, 1), (True, 0), (True, 1), (True, 2)])


def explained(fault, nonlinear, seed):
    planted = flowsheets.planted(fault, N_STAGES, nonlinear, seed)
    return planted, ccsolve.explain(planted.model, time_limit=None).to_dict()


def names(items):
    return {item["name"] for item in items}


def apply(model, change):
    item, new = model.find_component(change["name"]), change["new"]
    if change["kind"] == "variable":
        {"value": item.fix, "lower": item.setlb, "upper": item.setub}[change["side"]](new)
    else:
        lower, upper = {"value": (new, new), "lower": (new, item.ub), "upper": (item.lb, new)}[change["side"]]
        item.set_value((lower, item.body, upper))


def mended(model, repair, share=1.0):
    model = model.clone()
    for change in repair["changes"]:
        apply(model, change | ({} if share == 1 else {"new": change["old"] + share * (change["new"] - change["old"])}))
    return model


def check_repairs(planted, facts):
    """Each gives a feasible point, and a slightly smaller change does not."""
    assert planted.cause <= {change["name"] for repair in facts["repairs"] for change in repair["changes"]}
    for repair in facts["repairs"]:
        assert repair["max_violation"] <= 1e-6
        if names(repair["changes"]) <= planted.cause:
            assert ccsolve.find_feasible(mended(planted.model, repair), max_launches=40, threads=1).feasible
            assert not ccsolve.find_feasible(mended(planted.model, repair, 0.99), max_launches=4, threads=1).feasible


def test_a_sound_flowsheet_has_nothing_to_report(nonlinear, seed):
    explanation = ccsolve.explain(flowsheets.train(N_STAGES, nonlinear, seed), time_limit=None)
    assert str(explanation) == "The model is feasible: a point satisfies every row and bound."


def test_a_variable_fixed_too_many(nonlinear, seed):
    planted, facts = explained(flowsheets.fixed_too_many, nonlinear, seed)
    part = facts["overdetermined"]
    assert part["excess"] == 1 and facts["underdetermined"] is None
    assert planted.cause <= names(part["suspects"][:3])
    assert "pressure[0]" not in names(part["suspects"])
    assert planted.cause <= names(facts["conflict"]["members"])
    check_repairs(planted, facts)


def test_a_variable_fixed_too_few(nonlinear, seed):
    planted, facts = explained(flowsheets.fixed_too_few, nonlinear, seed)
    assert (facts["status"], facts["degrees_of_freedom"], facts["overdetermined"]) == ("feasible", 1, None)
    assert names(facts["underdetermined"]["suspects"][:1]) == planted.cause


def test_a_specification_out_of_reach(nonlinear, seed):
    planted, facts = explained(flowsheets.out_of_reach, nonlinear, seed)
    assert facts["status"] == "infeasible" and facts["overdetermined"] is facts["underdetermined"] is None
    assert facts["failed_block"]["variables"] == [min(planted.cause)]  # the duty
    assert planted.cause <= names(facts["conflict"]["members"])
    check_repairs(planted, facts)


def test_two_rows_in_conflict(nonlinear, seed):
    planted, facts = explained(flowsheets.rows_in_conflict, nonlinear, seed)
    assert facts["underdetermined"] is None  # it has an objective
    rows = {member["name"] for member in facts["conflict"]["members"] if member["kind"] == "row"}
    assert planted.cause < rows and len(rows) == 3  # and the heat balance
    check_repairs(planted, facts)


def test_two_faults_need_two_changes(nonlinear, seed):
    model = flowsheets.train(N_STAGES, nonlinear, seed)
    model.temperature[2].setub(321)
    model.pressure[5].setlb(4.9e6)
    (repair,) = ccsolve.explain(model, time_limit=None).to_dict()["repairs"]
    assert len(repair["changes"]) == 2
    assert ccsolve.find_feasible(mended(model, repair), max_launches=40, threads=1).feasible


def test_the_model_is_left_as_it_was(nonlinear, seed):
    def state():
        return [(v.name, v.value, v.fixed, v.bounds) for v in planted.model.component_data_objects(pyo.Var)]

    planted = flowsheets.planted(flowsheets.out_of_reach, 2, nonlinear, seed)
    before = state()
    ccsolve.explain(planted.model)
    assert state() == before
