"""Published contracts and known traps, against independent values."""

import csv

import pytest
from support import ROOT, thorough

import mpipint as mp
from mpipint.market.inputs.parameters import PARAMETERS
from mpipint.market.inputs.parsing import request
from mpipint.studies.paper.examples import EXAMPLES
from mpipint.studies.paper.published import BETTER_PRICES

ROWS = {
    row["id"]: row
    for name in ("prices.csv", "hard-cases.csv")
    for row in csv.DictReader((ROOT / "tests/truth" / name).read_text().splitlines())
}
SLOW = {"levy-max-put"}


@pytest.mark.sampled
@pytest.mark.parametrize("method", ["pint", "stepping"])
@pytest.mark.parametrize("name", [thorough(name) if name in SLOW else name for name in ROWS])
def test_reference_row(name, method):
    row = ROWS[name]
    asked = request({name: text for name, text in row.items() if name in PARAMETERS and text})
    result = mp.price(asked.contract, asked.model, solver=mp.Solver(method))
    assert result.method == method
    assert result.error_estimate <= asked.tolerance
    assert result.price == pytest.approx(
        float(row["reference"]), abs=asked.tolerance + float(row["uncertainty"])
    )
    if row.get("delta"):
        assert result.greeks["delta"] == pytest.approx(float(row["delta"]), abs=1e-3)
        assert result.greeks["gamma"] == pytest.approx(float(row["gamma"]), rel=0.01)


@pytest.mark.sampled
@pytest.mark.parametrize("method", [thorough("pint"), "stepping"])
@pytest.mark.parametrize(("name", "tol"), [("bs", 1e-5), ("heston", 1e-5), ("spread", 5e-5)])
def test_the_papers_contracts(name, tol, method):
    result = mp.price(
        EXAMPLES[name].contract(), EXAMPLES[name].model(), tol=tol, solver=mp.Solver(method)
    )
    assert result.price == pytest.approx(BETTER_PRICES[name], abs=tol)
