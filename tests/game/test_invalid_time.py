"""Faults and doubts in games with periods, stores and expansions."""

import numpy as np
import pytest
from games import DAY, producer, two_nodes, with_store
from support import duopoly, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


def timed(network=None, **columns):
    return (network or producer(30)).with_periods({"period": ["a", "b"], **columns})


def expanded(network, **columns):
    network.add_expansion("X", **{"cost": Cost(linear=1), "plant": "G"} | columns)
    return network


def isoelastic(elasticity, **columns):
    network = market(ncc.IsoelasticPrice(40, 10, elasticity), 0)
    network.add_plant("G", "A", Cost(linear=20), capacity=30, **columns)
    return network


def limited(**columns):
    network = producer(30)
    network.add_limit("L", plants={"G": 1}, **columns)
    return network


INVALID = {
    "row 1 .a., column after: 'b' leads back to this period, in a loop": lambda: timed(after=["b", "a"]),
    "row 2 .b., column after: 'b' leads back": lambda: timed(after=[None, "b"]),
    "'c' is not in periods": lambda: timed(after=[None, "c"]),
    "row 2 .b., column duration: 0 is not above 0": lambda: timed(duration=[1, 0]),
    "row 1 .a., column weight: -1 is not above 0": lambda: timed(weight=[-1, 1]),
    "column period: 'a' is repeated": lambda: timed(period=["a", "a"]),
    "expansions, row 1 .X., column period: 'c' is not in periods": lambda: timed(
        expanded(producer(9), period="c")
    ),
    "markets has no row 'N'": lambda: timed(**{"markets.N.slope": [1, 2]}),
    "markets.M.curve: cannot differ between periods": lambda: timed(**{"markets.M.curve": "linear"}),
    "row 2 .b., column markets.M.slope: 'steep' is not a number": lambda: timed(
        **{"markets.M.slope": [1, "steep"]}
    ),
    "column capacity: in period 'b', -1 is negative": lambda: timed(**{"plants.G.capacity": [1, -1]}),
    "another column gives this cell": lambda: timed(**{"markets.M.slope": 1, "Markets.M.Slope": 2}),
    "column period: .*periods table": lambda: market(LinearPrice(9, 1), 0, period="winter"),
    "the minimum of store 'S' in period 'b' cannot be met": lambda: timed(
        with_store(producer(30), initial=0, injection_capacity=4), **{"stores.S.minimum": [0, 9]}
    ),
    "column minimum: in period 'b', 20 cannot be met, as the capacity allows only 15": lambda: timed(
        producer(30, minimum=20), **{"plants.G.availability": [1, 0.5]}
    ),
    "the minimum of firm 'A' in market 'M' cannot be met": lambda: producer(30).with_values(
        "edges", minimum=31
    ),
    "minimum of plant 'G' in period 'a', the ramp of plant 'G' in period 'b' cannot all": lambda: timed(
        producer(30, ramp=5), **{"plants.G.minimum": [20, 0], "plants.G.availability": [1, 0.1]}
    ),
    "the limit 'L' cannot hold": lambda: limited(minimum=31),
    "9 is above the bound": lambda: limited(minimum=9, bound=5),
    "'year' is no scope": lambda: limited(bound=5, scope="year"),
    "the limit is on the whole horizon": lambda: timed(
        limited(bound=5, scope="horizon"), **{"limits.L.bound": [5, 6]}
    ),
    "expansions, row 1 .X.: profit is unbounded": lambda: timed(
        expanded(producer(9).with_values("markets", slope=0))
    ),
    "row 1 .X.: profit is unbounded: each unit": lambda: expanded(producer(9), cost=Cost(linear=-1)),
    "unbounded for firm 'A' .* buy or sell": lambda: market(LinearPrice(5, 0), 9, 6).with_values(
        "edges", ("A", "M"), minimum=-np.inf
    ),
    "expansions, row 1 .X.: profit is unbounded: each": lambda: timed(
        expanded(producer(9), period="b"), **{"weight": [1e4, 1e-6], "markets.M.slope": [1, 0]}
    ),
    "stores, row 1 .S.: .*the injection of store 'S'": lambda: timed(
        with_store(producer(9), cost=Cost(linear=-1))
    ),
    "column cost_formula: a store's costs are": lambda: with_store(producer(), cost="x^1.5"),
    "column power_cost: a store's costs are": lambda: with_store(producer(), power_cost=1, power=1.5),
    "injection_ratio: 2 adds nothing": lambda: expanded(
        with_store(producer(), capacity=1), plant=None, store="S", injection_ratio=2
    ),
    "a monopoly has no optimum": lambda: timed(with_store(isoelastic(0.5), inflow=1)),
    "in period 'a', nothing can be supplied": lambda: timed(
        with_store(isoelastic(2), initial=0), **{"plants.G.availability": [0, 1]}
    ),
    "in period 'b', nothing can be supplied": lambda: timed(
        isoelastic(2, ramp=0), **{"plants.G.availability": [0, 1]}
    ),
    "has a scarcity_cost.* cannot be expanded": lambda: expanded(producer(9, scarcity_cost=1)),
    "unlimited already": lambda: expanded(producer()),
    "fill in exactly one of plant": lambda: expanded(producer(9), plant=None),
    "1.5 is not whole": lambda: timed(expanded(producer(9), period="a", delay=1.5)),
    "counts from the expansion's period": lambda: timed(expanded(producer(9), delay=1)),
    "does not apply to what this row expands": lambda: expanded(producer(9), injection_ratio=1),
    "60 is too large; give a share": lambda: producer(9, availability=60),
    "which is unlimited; give a capacity": lambda: producer(availability=0.5),
    "cannot be combined with a scarcity_cost": lambda: producer(9, availability=0.5, scarcity_cost=1),
    "defined from 0 on": lambda: producer(9, minimum=-1, power_cost=1, power=1.5),
    "initial: 1 would belong to nobody": lambda: with_store(producer(), None, initial=1),
    "open to firms with plants or stores, but there are none": lambda: with_store(duopoly(), None),
    "2 is more than the store's capacity": lambda: with_store(producer(), capacity=1, initial=2),
    "in period 'b', 3 is the level before a first period": lambda: timed(
        with_store(producer()), **{"stores.S.initial": [1, 3]}
    ),
    "every store needs a node": lambda: with_store(two_nodes("line")),
    "loss: 1 is too large": lambda: two_nodes("pipeline", loss=1),
    "needs a reactance": lambda: two_nodes("line", phase_shift=1),
    "10,000 periods x 2,021 rows .* over the limit": lambda: ncc.Network.from_tables(
        {"market": ["M"], "intercept": 9, "slope": 1},
        {"firm": range(1010)},
        periods={"period": range(10_000)},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("message", INVALID)
def test_invalid_games_name_the_cause(message):
    with pytest.raises(ncc.InputError, match=message):
        ncc.solve(INVALID[message]())


@pytest.mark.parametrize(
    ("build", "note"),
    [
        (lambda: timed(with_store(duopoly(), "B")), "Nothing can fill the store 'S'"),
        (
            lambda: (
                with_store(market(LinearPrice(9, 0), 0), capacity=1)
                .with_values("edges", minimum=-np.inf)
                .with_periods(DAY)
            ),
            "would buy, but nobody sells",
        ),
        (lambda: with_store(producer()), "nothing to carry over"),
        (lambda: producer(ramp=1), "Not used: the plants' ramp"),
        (lambda: timed(expanded(producer(9), period="b", delay=1)), "never serves"),
        (lambda: expanded(producer(9), cost=Cost(fixed=5, linear=1)), "whether or not anything is built"),
    ],
)
def test_input_that_can_do_nothing_is_pointed_out(build, note):
    assert any(note in text for text in ncc.solve(build()).notes)
