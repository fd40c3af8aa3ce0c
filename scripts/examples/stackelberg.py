"""A leader commits to a quantity, knowing that two followers will then play Cournot.

With price a - b D, unit cost c and n followers, the leader sells (a - c) / 2b and each follower
1 / (n + 1) of that.
"""

import pyomo.environ as pyo

import nccmodel as ncc

network = ncc.Network()
network.add_market("town", ncc.LinearPrice(intercept=100, slope=2))
for firm in ("leader", "first follower", "second follower"):
    network.add_firm(firm, ncc.Cost(linear=10))
    network.add_edge(firm, "town")

model = pyo.ConcreteModel()
model.commitment = pyo.Var(bounds=(0, None), initialize=10)
model.market = pyo.Block()
ncc.embed(model.market, network, edges={("leader", "town"): {"quantity": model.commitment}})
model.profit = pyo.Objective(expr=model.market.profit["leader"], sense=pyo.maximize)

result = ncc.solve_mpec(model)
print(result)
