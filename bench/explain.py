"""How long `explain` takes on flowsheets of 2,000 variables, and whether it names the fault planted in each."""

import sys

import scipy.optimize  # noqa: F401  (imports are off the clock)
from _common import print_table, timed

import ccsolve

N_STAGES = 286


def rows(seed):
    import flowsheets

    for nonlinear in False, True:
        for fault in flowsheets.FAULTS:
            planted = flowsheets.planted(fault, N_STAGES, nonlinear, seed)
            explanation, seconds = timed(ccsolve.explain, planted.model)
            facts, text = explanation.to_dict(), str(explanation)
            conflict = facts["conflict"]
            yield (
                "nonlinear" if nonlinear else "linear",
                fault.__name__.replace("_", " "),
                "yes" if all(name in text for name in planted.cause) else "no",
                f"{len(conflict['members'])}{', minimal' * conflict['minimal']}" if conflict else "",
                len(facts["repairs"]),
                seconds,
            )


if __name__ == "__main__":
    header = "Model", "Fault", "Named in the text", "Conflict", "Repairs", "Seconds"
    print_table(header, rows(int(sys.argv[1]) if sys.argv[1:] else 0))
