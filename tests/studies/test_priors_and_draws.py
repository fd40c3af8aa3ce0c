"""Priors, covariances and draws agree with the closed forms of linear regression."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_close, duopoly, market

import nccmodel as ncc

A, B, PRICE = "firms.A.linear_cost", "firms.B.linear_cost", "markets.M.price"
# The duopoly's price and sales are linear in its costs: CONSTANT + SLOPES @ costs.
CELLS = [PRICE, "firms.A.quantity", "firms.B.quantity"]
CONSTANT, SLOPES = 100 / 3, np.array([[1, 1], [-2, 1], [1, -2]]) / 3
SEEN = np.array([44.0, 32.0, 24.5])


def fit_costs(seen=SEEN, **options):
    return ncc.calibrate(duopoly(), dict(zip(CELLS, seen)), [A, B], **{"normalize": False} | options)


def regression(deviations, prior=(0, 0), spreads=(np.inf, np.inf), seen=SEEN):
    """The posterior's mean and covariance."""
    weighted, precision = SLOPES.T / np.square(deviations), np.diag(1 / np.square(spreads))
    covariance = np.linalg.inv(weighted @ SLOPES + precision)
    return covariance @ (weighted @ (seen - CONSTANT) + precision @ prior), covariance


def assert_drawn_from(values, distribution):
    """`distribution` is a distribution function, or another sample."""
    assert stats.kstest(values, distribution).pvalue > 1e-3


def test_priors_and_known_variances_give_the_posterior_of_a_regression():
    deviations, priors = np.array([0.5, 1, 2]), {A: (8, 1), B: (25, 3)}
    fit = fit_costs(priors=priors, weights=dict(zip(CELLS, deviations**-2)), noise=1)
    mean, covariance = regression(deviations, (8, 25), (1, 3))
    assert_close(fit.values, mean)
    assert_close(fit.covariance.loc[[A, B], [A, B]], covariance)
    assert_close(fit.parameters["standard_error"], np.diag(covariance) ** 0.5)
    misses = np.append(fit.errors["error"] / deviations, (mean - (8, 25)) / (1, 3))
    assert fit.loss == pytest.approx(misses @ misses) and fit.noise == pytest.approx(1)
    draws = fit.draws(4000, seed=1)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (draws[[A, B]] - mean).T)
    for values in (*whitened, whitened.sum(axis=0) / 2**0.5):
        assert_drawn_from(values, stats.norm.cdf)
    assert draws.equals(pickle.loads(pickle.dumps(fit)).draws(4000, seed=1))
    assert not draws.equals(fit.draws(4000, seed=2))


@pytest.mark.parametrize("noise", [0.05, 1e-3])
def test_noise_is_a_share_of_the_size_of_each_unit(noise):
    fit = fit_costs(priors={"firms.*": (15, 2)}, noise=noise, normalize=True)
    sales = np.sqrt(np.mean(SEEN[1:] ** 2))
    mean, covariance = regression(noise * np.array([SEEN[0], sales, sales]), (15, 15), (2, 2))
    assert_close(fit.values, mean)
    assert_close(fit.covariance, covariance)


@pytest.mark.parametrize("weight", [1, 1e6])
def test_noise_is_estimated_from_the_fit_without_priors(weight):
    noise = np.linalg.lstsq(SLOPES, SEEN - CONSTANT)[1][0] ** 0.5  # 3 observations less 2 parameters
    plain, fit = (fit_costs(priors=priors, weights={"*": weight}) for priors in (None, {A: (8, 1)}))
    assert_close([plain.noise, fit.noise], [noise * weight**0.5] * 2)
    assert_close(plain.covariance, regression(noise)[1])
    mean, covariance = regression(noise, (8, 0), (1, np.inf))
    assert_close(fit.values, mean, 1e-6)
    assert_close(fit.covariance, covariance)
    assert "priors weigh against a noise" in repr(fit) and "prior" not in repr(plain)


def test_a_prior_settles_an_elasticity_that_exact_data_leaves_open():
    # A monopolist's cost is price x (1 + 1 / elasticity), whatever the elasticity.
    network, elasticity = market(ncc.IsoelasticPrice(50, 10, -5), 20), "markets.M.elasticity"
    fit = ncc.calibrate(network, {PRICE: 50}, [A, elasticity], priors={elasticity: (-2, 0.1)})
    assert fit.converged and not fit.undetermined and "count as exact" in fit.notes[0]
    assert_close(fit.values, [25, -2], 1e-4)
    assert_close(fit.covariance, 0.1**2 * np.outer([-12.5, 1], [-12.5, 1]), 1e-3)
    assert_drawn_from(fit.draws(2000)[elasticity], stats.norm(-2, 0.1).cdf)


def test_a_prior_does_not_keep_a_firm_out_that_was_seen_to_sell():
    network = duopoly().with_values("firms", "B", linear_cost=80)
    fit = ncc.calibrate(
        network, {"firms.B.quantity": 20}, B, priors={B: (80, 10)}, noise=1, normalize=False
    )  # B sells (110 - 2 cost) / 3, and nothing at its prior
    assert_close(fit.values, [(25 * 4 / 9 + 80 / 100) / (4 / 9 + 1 / 100)])
    assert "over 3 spreads from the prior" in fit.notes[0]


def test_a_parameter_that_moves_nothing_keeps_its_prior():
    fixed = "firms.A.fixed_cost"
    fit = ncc.calibrate(duopoly(), {PRICE: 44}, [A, fixed], priors={fixed: (5, 1000)}, noise=0.01)
    assert_close(fit.values, [12, 5], 1e-6)
    assert not fit.undetermined and "so the prior decides" in fit.notes[0]
    assert_drawn_from(fit.draws(2000)[fixed], stats.truncnorm(-0.005, np.inf, 5, 1000).cdf)


def test_draws_with_an_estimated_noise_follow_students_t():
    prices = pd.DataFrame({"scenario": list("abcd"), PRICE: [43.0, 44.5, 43.2, 42.9]})
    costs = 3 * prices[PRICE] - 120
    draws = ncc.calibrate(duopoly(), prices, A, bounds={A: (-np.inf, None)}).draws(20_000)
    assert_drawn_from(draws[A], stats.t(3, costs.mean(), costs.sem()).cdf)


@pytest.mark.slow
def test_bands_cover_the_truth_as_often_as_they_claim():
    """The price is not linear in conduct, and five observations say little of their noise."""
    random, intercepts, conduct = np.random.default_rng(7), np.linspace(60, 140, 5), "same(firms.*.conduct)"
    network = market(ncc.LinearPrice(100, 1), 20, 20, conduct=0.5)
    network = network.with_periods({"period": list("abcde"), "markets.M.intercept": intercepts})
    ranks = []
    for seed in range(60):
        truth = random.normal(0.5, 0.05)
        prices = (truth * intercepts + 40) / (truth + 2) + random.normal(0, 2, 5)
        observed = pd.DataFrame({PRICE: prices}, list("abcde"))
        fit = ncc.calibrate(network, observed, conduct, priors={conduct: (0.5, 0.05)}, tol=1e-4)
        ranks.append((fit.draws(200, seed)["firms.*.conduct"] < truth).mean())
    assert_drawn_from(ranks, stats.uniform.cdf)
    assert stats.binomtest(sum(0.05 <= rank <= 0.95 for rank in ranks), len(ranks), 0.9).pvalue > 0.01


@pytest.mark.parametrize("least", [11, 13, 50])
def test_draws_near_or_on_a_bound_follow_the_truncated_normal(least):
    fit = ncc.calibrate(duopoly(), {PRICE: 44}, A, bounds={A: (least, None)}, noise=0.5, normalize=False)
    assert fit.covariance.isna().all(axis=None) == (least > 12)
    assert_drawn_from(fit.draws(3000)[A], stats.truncnorm((least - 12) / 1.5, np.inf, 12, 1.5).cdf)


def test_correlated_draws_in_a_corner_agree_with_rejection_sampling():
    deviations, low, high = np.array([0.2, 4, 4]), np.array([12.5, 20]), np.array([15, 30])
    bounds = dict(zip([A, B], zip(low, high)))
    fit = fit_costs(bounds=bounds, weights=dict(zip(CELLS, deviations**-2)), noise=1)
    assert fit.parameters["at_bound"].all()
    exact = np.random.default_rng(0).multivariate_normal(*regression(deviations), 500_000)
    exact, draws = exact[((low <= exact) & (exact <= high)).all(axis=1)], fit.draws(3000).to_numpy()
    for mix in ([1, 0], [0, 1], [1, 1], [1, -1]):
        assert_drawn_from(draws @ mix, exact @ mix)


def test_undetermined_parameters_spread_between_their_bounds_or_are_held():
    options = {"noise": 0.01, "normalize": False}  # the price says that the costs add up to 32
    fit = ncc.calibrate(duopoly(), {PRICE: 44}, [A, B], bounds={A: (5, 15)}, **options)
    assert fit.covariance.isna().all(axis=None)
    with pytest.warns(UserWarning, match="as far as the bounds allow"):
        draws = fit.draws(2000)
    assert_drawn_from(draws[A], stats.uniform(5, 10).cdf)
    assert_drawn_from(draws[A] + draws[B], stats.norm(32, 0.03).cdf)

    fit = ncc.calibrate(duopoly(), {PRICE: 44}, [A, B, "markets.M.slope"], **options)
    with pytest.warns(UserWarning, match="keeps the fitted .*markets.M.slope.* understate"):
        draws = fit.draws(2000)
    assert sorted(draws.nunique()) == [1, 1, 2000]
    assert_drawn_from(draws[A] + draws[B], stats.norm(32, 0.03).cdf)


def test_draws_of_a_perfect_fit_are_its_values():
    fit = fit_costs(CONSTANT + SLOPES @ [12, 18])
    assert_close(fit.draws(5), [[12, 18]] * 5, 1e-6)


@pytest.mark.slow
def test_sweep_takes_draws_of_shared_scaled_and_shifted_cells():
    intercepts = np.array([90.0, 100, 130])
    network = duopoly().with_periods({"period": list("xyz"), "markets.M.intercept": intercepts})
    parameters = [
        "same(firms.*.conduct)",
        "demand = scale(markets.M.intercept)",
        "fuel = shift(firms.*.linear_cost)",
        f"outage = shift({B}@z)",
    ]
    bounds = {"demand": (0.98, 1.05), "fuel": (-1, 2), "outage": (0, 3)}
    observed = pd.DataFrame({PRICE: [41, 44, 56], "firms.A.quantity": [30, 34, 43]}, list("xyz"))
    fit = ncc.calibrate(network, observed, parameters, bounds=bounds, noise=0.05)
    draws = fit.draws(12)
    demand = draws.filter(like="intercept").to_numpy() / intercepts
    costs, conduct = draws.filter(like=B).to_numpy(), draws[["firms.*.conduct"]].to_numpy()
    assert_close(demand, demand[:, [0, 0, 0]])
    assert_close(costs[:, :2], draws[[A, A]] + 10)
    for values, (low, high) in zip(
        (demand, draws[A] - 10, costs[:, 2] - costs[:, 0], conduct), (*bounds.values(), (0, 1))
    ):
        assert low < values.min() < values.max() < high
    expected = (conduct * demand * intercepts + draws[[A]].to_numpy() + costs) / (conduct + 2)
    for base in (network, fit.network):
        result = ncc.sweep(base, draws, progress=False)
        assert not result.notes
        assert_close(result.markets["price"], expected.ravel())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"priors": [(10, 1)]}, "priors is a list"),
        ({"priors": {A: 10}}, r"give \(value, spread\)"),
        ({"priors": {A: (10, np.inf)}}, "two finite numbers"),
        ({"priors": {A: (10, 0)}}, "standard deviation above 0"),
        ({"priors": {A: (-10, 1)}}, "is -10, but it must lie from 0"),
        ({"priors": {"firms.C.linear_cost": (10, 1)}}, "names no parameter"),
        ({"noise": 0}, "noise is 0"),
        ({"noise": "5%"}, "noise is '5%'"),
    ],
)
def test_bad_priors_and_noise_are_refused(options, cause):
    with pytest.raises(ncc.InputError, match=cause):
        fit_costs(**options)


def test_draws_that_cannot_be_made_are_refused():
    fit = ncc.calibrate(duopoly(), {PRICE: 44}, A)
    for arguments, cause in (((0,), "draws is 0"), ((5, -1), "seed is -1"), ((5,), "too few")):
        with pytest.raises(ncc.InputError, match=cause):
            fit.draws(*arguments)


def test_the_command_takes_priors_and_writes_draws_for_sweep(run, tmp_path):
    ncc.write_case(duopoly(), tmp_path / "case")
    pd.DataFrame({"cell": CELLS, "value": SEEN}).to_csv(tmp_path / "seen.csv", index=False)
    line = f"calibrate case seen.csv {A} {B} --no-normalize --noise 2"
    found = json.loads(run(f"{line} --prior {A}=8:1 --json --draws 6 --seed 3 --draws-out draws.csv").out)
    mean, covariance = regression(2, (8, 0), (1, np.inf))
    assert_close(list(found["values"].values()), mean)
    assert_close(found["covariance"], covariance)
    draws = fit_costs(priors={A: (8, 1)}, noise=2).draws(6, seed=3)
    assert_close(pd.read_csv("draws.csv", index_col="scenario"), draws)
    assert "6 scenarios solved" in run("sweep case draws.csv --out swept").out
    for flags, cause in (
        (f"--prior {A}=8", "VALUE:SPREAD"),
        (f"--prior {A}=8:", "two finite numbers"),
        ("--draws 5", "add --draws-out"),
        ("--draws 0 --draws-out new.csv", "draws is 0"),
        ("--draws-out seen.csv", "exists"),
    ):
        assert cause in run(f"{line} {flags}", 2).err
