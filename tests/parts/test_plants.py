"""Plants' ramps, minimums and availabilities."""

from games import DAY, general, limited, producer
from support import assert_close

import nccmodel as ncc
from nccmodel.certification.verification import verify
from nccmodel.problem.residual import assess
from nccmodel.results.equilibrium import accounts_of


@general
def test_a_ramp_holds_two_periods_together(method):
    result = ncc.solve(producer(ramp=10).with_periods(DAY), method)
    assert_close(result.plants["quantity"], [35, 45])


@general
def test_a_minimum_and_an_availability(method):
    network = producer(100, minimum=25).with_periods(DAY | {"plants.G.availability": [1, 0.5]})
    result = ncc.solve(network, method)
    assert_close(result.plants[["quantity", "capacity_rent"]], [[25, 0], [50, 0.5 * 20]])


def test_verify_rejects_a_point_with_the_wrong_plant_running():
    accounts = accounts_of(ncc.solve(limited().with_values("limits", bound=1000)))
    problem, point = accounts.problem, accounts.assessment.point
    point.x[problem["output"]] += [-2, 2]
    assert_close(verify(problem, assess(problem, point)).gains, [14, 0], 1e-6)
