"""A planner widens a congested line, knowing how the generators will then compete."""

import pyomo.environ as pyo

import nccmodel as ncc

COST_PER_MW = 1.5

network = ncc.example("three-bus")
before = ncc.solve(network)

model = pyo.ConcreteModel()
model.added = pyo.Var(bounds=(0, 100), initialize=0)
model.grid = grid = pyo.Block()
ncc.embed(grid, network, lines={"L12": {"capacity": 25 + model.added}})
model.welfare = pyo.Objective(expr=grid.welfare - COST_PER_MW * model.added, sense=pyo.maximize)

result = ncc.solve_mpec(model)
print(f"Add {model.added.value:.4g} MW. The optimum is local.\n")
print(ncc.compare({"before": before, "after": result.equilibrium}))
