"""A regulator taxes each unit to maximise welfare net of the damage that it does.

With price a - b D, n firms of unit cost c and damage d a unit, the best tax is d - (a - c - d) / n:
less than the damage, because market power already holds output back.
"""

import pyomo.environ as pyo

import nccmodel as ncc

INTERCEPT, SLOPE, COST, DAMAGE = 100, 2, 10, 30
FIRMS = ("A", "B", "C")

network = ncc.Network.from_tables(
    markets={"market": ["town"], "intercept": INTERCEPT, "slope": SLOPE},
    firms={"firm": FIRMS, "linear_cost": COST},
)

model = pyo.ConcreteModel()
model.tax = pyo.Var(bounds=(0, 80), initialize=DAMAGE)
model.market = pyo.Block()
ncc.embed(model.market, network, edges={(firm, "town"): {"tax": model.tax} for firm in FIRMS})
harm = DAMAGE * model.market.demand["town"]
model.welfare = pyo.Objective(expr=model.market.welfare - harm, sense=pyo.maximize)

result = ncc.solve_mpec(model)
print(f"Tax: {model.tax.value:.6g}\n{result}")
