import numpy as np
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import LinearPrice


def test_cournot_against_competition_and_a_cartel():
    summary = ncc.compare(market(LinearPrice(100, 1), 10, 10)).summary
    assert list(summary.index) == ["cournot", "competition", "cartel"]
    assert_close(summary["price"], [40, 10, 55])
    assert_close(summary["deadweight_loss"], [450, 0, 1012.5])
    assert_close(summary["hhi"].drop("competition"), [5000, 10000])


def test_unbounded_surplus_has_a_finite_change(tmp_path):
    network = market(ncc.IsoelasticPrice(12, 1, 1), 1, 1)
    comparison = ncc.compare(network)
    assert comparison.summary["welfare"]["cournot"] == np.inf
    assert_close(comparison.summary["consumer_surplus_change"]["competition"], 12 * np.log(2))
    assert "no optimum" in comparison.notes[0]
    for label, result in comparison.results.items():
        ncc.write_results(result, tmp_path / f"{label}.json")
    stored = ncc.compare(
        {label: ncc.read_results(tmp_path / f"{label}.json") for label in comparison.results}
    )
    assert_close(stored.summary["welfare_change"], [0, 12 * np.log(2) - 6])
    other_curve = ncc.compare(network, network.with_values("markets", ref_price=13))
    assert np.isnan(other_curve.summary["welfare_change"]["variant"])


def test_any_two_results():
    comparison = ncc.compare(duopoly(), duopoly().without(firms="B"))
    assert_close(comparison.markets["price"].loc["M"], [130 / 3, 55])
    assert np.isnan(comparison.firms["profit"]["variant"]["B"])
