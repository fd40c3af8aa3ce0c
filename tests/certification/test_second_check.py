"""verify() where Ipopt breaks down, which depends on rounding and so is staged here."""

import pytest

import nccmodel as ncc
from nccmodel.certification import best_responses


@pytest.mark.parametrize(("failing", "verified"), [({"adaptive"}, True), ({"adaptive", "monotone"}, False)])
def test_a_breakdown_is_tried_again_and_never_passes_for_a_check(monkeypatch, failing, verified):
    real = best_responses.run_ipopt

    def breaking(nlp, options):
        solve = real(nlp, options)
        if options["mu_strategy"] not in failing:
            return solve
        return lambda **arguments: (solve(**arguments)[0], "Error_In_Step_Computation")

    result = ncc.solve(ncc.example("battery"))
    monkeypatch.setattr(best_responses, "run_ipopt", breaking)
    assert bool(result.verify()) is verified
