"""Small PyPSA networks: a congested ring of three buses, and changes to it that each move its prices."""

import numpy as np
import pandas as pd
import pytest

pypsa = pytest.importorskip("pypsa")
pypsa.options.general.allow_network_requests = False
pypsa.options.api.legacy_string_dtype = True

HOURS = pd.to_datetime(["2030-01-01 18:00", "2030-01-01 03:00", "2030-01-02 12:00", "2030-01-01 09:00"])


def ring():
    """The snapshots are out of order on purpose. Quadratic costs make prices unique."""
    n = pypsa.Network()
    n.set_snapshots(HOURS)
    n.add("Bus", ["north", "007", "St. Paul"], v_nom=220, x=[0, 1, 2], y=[1, 0, 1])
    n.add("Line", "a", bus0="north", bus1="007", x=20, r=5, s_nom=70)
    n.add("Line", "b", bus0="007", bus1="St. Paul", x=30, r=1, s_nom=200)
    n.add("Line", "c", bus0="north", bus1="St. Paul", x=40, r=2, s_nom=200)
    for name, bus, cost in (("coal", "north", 10), ("gas", "007", 35), ("oil", "St. Paul", 50)):
        n.add("Generator", name, bus=bus, carrier=name, p_nom=300, marginal_cost=cost)
    n.generators["marginal_cost_quadratic"] = [0.03, 0.1, 0.2]
    n.add("Load", "n", bus="north", p_set=20)
    n.add("Load", "city", bus="007", p_set=[150, 30, 190, 60])
    n.add("Load", "town", bus="St. Paul", p_set=[80, 25, 110, 40])
    return n


def owners(n):
    """Storage has a firm of its own, which must buy all that it stores."""
    plants = {name: "AB"[k % 2] for k, name in enumerate(n.generators.index)}
    return plants | dict.fromkeys(n.storage_units.index, "merchant")


def weigh(n):
    n.snapshot_weightings["objective"] = [3, 8, 1, 6]
    n.snapshot_weightings["stores"] = [2, 3, 0.5, 1]
    n.snapshot_weightings["generators"] = [7, 15, 3, 10]


def loads(n):
    n.add("Bus", "village", v_nom=220)
    n.add("Line", "d", bus0="007", bus1="village", x=10, s_nom=100)
    n.add("Load", "rooftops", bus="village", p_set=[10, 0, -30, 5])
    n.add("Load", "in kW", bus="007", p_set=9000, sign=-1e-3)
    n.add("Load", "closed", bus="007", p_set=500, active=False)


def generators(n):
    n.add("Generator", "wind", bus="007", p_nom=60, p_max_pu=[0.2, 0.5, 0, 1])
    n.add("Generator", "must run", bus="007", p_nom=40, p_min_pu=[0.1, 0, 0.3, 0], marginal_cost=90)
    n.add("Generator", "scheduled", bus="north", p_nom=30, p_set=[5, np.nan, 20, 0], marginal_cost=5)
    n.add("Generator", "boosted", bus="St. Paul", p_nom=10, p_max_pu=1.5, marginal_cost=[1, 70, 2, 3])
    n.add("Generator", "in kW", bus="007", p_nom=8000, sign=1e-3, marginal_cost=0.03)
    n.add("Generator", "closed", bus="007", p_nom=500, active=False, committable=True)
    n.add("Generator", "unlimited", bus="St. Paul", p_nom=np.inf, p_max_pu=[0, 1, 1, 1], marginal_cost=38)


def dispatchable_loads(n):
    n.add("Generator", "pump", bus="north", p_nom=35, p_min_pu=-1, p_max_pu=[0, 0, -0.5, 0], marginal_cost=15)
    n.add("Generator", "smelter", bus="007", p_nom=40, sign=-1, marginal_cost=-30)


def ramps(n):
    weigh(n)
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down"]] = 0.15
    n.generators.loc["gas", "ramp_limit_up"] = 1


def lines_and_transformers(n):
    n.add("Bus", ["high 1", "high 2", "low"], v_nom=[380, 380, 110])
    n.add(
        "Line", "h", bus0="high 1", bus1="high 2", type="Al/St 240/40 4-bundle 380.0", length=300, s_nom=500
    )
    n.lines.loc["h", "num_parallel"] = 2
    n.add("Transformer", "a", bus0="north", bus1="high 1", x=0.2, b=-0.3, s_nom=150, tap_ratio=1.1)
    n.add("Transformer", "t", bus0="high 2", bus1="007", x=0.1, s_nom=200, phase_shift=[2, 0, -1, 1])
    n.add("Transformer", "typed", bus0="north", bus1="low", type="100 MVA 220/110 kV", tap_position=3)
    n.add("Line", "short", bus0="low", bus1="St. Paul", x=3, s_nom=90)
    n.add("Line", "closed", bus0="north", bus1="007", x=1, s_nom=900, active=False)
    n.lines_t.s_max_pu["a"] = [0.7, 0.2, 0.9, 1]


def direct_current(n):
    n.buses["carrier"] = "DC"
    n.lines.loc["a", "s_nom"] = 40


def lossless_links(n):
    n.add("Link", "a", bus0="007", bus1="north", p_nom=30, p_min_pu=[-1, 0, -0.4, -1])
    n.add("Link", "one way", bus0="St. Paul", bus1="north", p_nom=50)


def lossy_links(n):
    n.add("Bus", ["fuel", "heat"], carrier=["gas", "heat"])
    n.add("Generator", "well", bus="fuel", p_nom=500, marginal_cost=12, marginal_cost_quadratic=0.02)
    n.add("Generator", "boiler", bus="heat", p_nom=99, marginal_cost=15, marginal_cost_quadratic=0.1)
    n.add("Load", "radiators", bus="heat", p_set=60)
    n.add("Link", "chp", bus0="fuel", bus1="007", bus2="heat", p_nom=90, efficiency=0.4, efficiency2=0.45)
    n.add("Link", "cable", bus0="north", bus1="007", p_nom=25, efficiency=0.9, marginal_cost=2)
    n.add("Link", "heat pump", bus0="north", bus1="heat", p_nom=4, efficiency=[2, 3, 2.5, 4])
    n.add("Link", "contract", bus0="St. Paul", bus1="north", p_nom=25, p_min_pu=0.4)


def links_alone(n):
    n.remove("Line", n.lines.index)
    n.add("Link", "cable", bus0="north", bus1="007", p_nom=70, efficiency=0.9)


def storage_units(n):
    weigh(n)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.02}
    n.add("StorageUnit", "cyclic", bus="007", p_nom=20, max_hours=2, cyclic_state_of_charge=True, **losses)
    half_full = {"state_of_charge_initial": 30, "max_hours": 4, "marginal_cost": 3, "p_min_pu": -0.5}
    n.add("StorageUnit", "half full", bus="St. Paul", p_nom=30, **half_full, **losses)
    n.add("StorageUnit", "dam", bus="007", p_nom=15, p_min_pu=0, inflow=[2, 40, 0, 1], **losses)


def stores(n):
    weigh(n)
    n.add("Store", "tank", bus="007", e_nom=60, e_initial=25, e_min_pu=[0.1, 0, 0.2, 0], standing_loss=0.05)
    n.add("Store", "cyclic", bus="St. Paul", e_nom=30, e_max_pu=0.8, e_cyclic=True, marginal_cost=2)


def extendable_generators(n):
    weigh(n)
    wind = {"p_max_pu": [0.6, 0.1, 0.3, 0.4], "p_nom": 500, "p_nom_min": 10}
    n.add("Generator", "wind", bus="007", p_nom_extendable=True, capital_cost=130, fom_cost=20, **wind)
    annuity = {"overnight_cost": 2e5, "discount_rate": 0.07, "lifetime": 20}
    n.add("Generator", "capped", bus="St. Paul", p_nom_extendable=True, p_nom_max=12, **annuity)
    n.add("Generator", "chosen", bus="007", p_nom_extendable=True, p_nom_set=7, capital_cost=9e3)


def extendable_branches(n):
    weigh(n)
    n.lines.loc["a", ["s_nom_extendable", "s_nom_min", "s_max_pu", "capital_cost"]] = True, 20, 0.7, 150
    n.add("Link", "dc", bus0="007", bus1="north", p_min_pu=-1, p_nom_extendable=True, p_nom_max=15)
    lossy = {"efficiency": [0.8, 0.7, 0.75, 0.9], "capital_cost": 95}
    n.add("Link", "lossy", bus0="north", bus1="007", p_nom_extendable=True, **lossy)


def extendable_storage(n):
    battery = {"max_hours": 2, "efficiency_dispatch": 0.9, "p_min_pu": -0.8, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "battery", bus="007", p_nom_extendable=True, capital_cost=30, **battery)
    n.add("Store", "tank", bus="St. Paul", e_nom_extendable=True, e_max_pu=0.9, e_initial=9, capital_cost=15)


def energy_limits(n):
    weigh(n)
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    n.generators["efficiency"] = [0.4, 0.55, 0.3]
    n.generators_t.efficiency["gas"] = [0.55, 0.5, 0.6, 0.55]
    n.add("GlobalConstraint", "CO2", sense="<=", constant=2900)
    n.add("GlobalConstraint", "oil", type="operational_limit", carrier_attribute="oil", constant=400)
    n.add("Generator", "biomass", bus="007", p_nom=30, e_sum_max=150, marginal_cost_quadratic=0.1)
    n.add("Generator", "diesel", bus="north", p_nom=30, e_sum_min=90, marginal_cost=200)


# Several to a network, as PyPSA takes seconds to optimise each.
CHANGES = [
    (loads, generators, lines_and_transformers),
    (dispatchable_loads, ramps, storage_units),
    (direct_current, stores, extendable_generators),
    (lossy_links, lossless_links, extendable_storage),
    (energy_limits, extendable_branches),
    (links_alone,),
]


def grid_with_ties(seed):
    """Random, with linear costs and round numbers, so that many prices are not unique."""
    random = np.random.default_rng(seed)

    def tens(least, most, size=None):
        return 10.0 * random.integers(least, most + 1, size)

    def sized(nominal):
        return {
            nominal: tens(1, 8),
            f"{nominal}_extendable": random.random() < 0.3,
            "capital_cost": tens(1, 9),
        }

    n, buses, hours = pypsa.Network(), list("abcde"), 6
    n.set_snapshots(range(hours))
    n.snapshot_weightings["objective"] = random.integers(1, 4, hours).astype(float)
    n.add("Bus", buses, v_nom=220)
    for start, end in ("ab", "bc", "ca"):
        n.add("Line", start + end, bus0=start, bus1=end, x=tens(1, 4), **sized("s_nom"))
    n.add("Link", "cd", bus0="c", bus1="d", p_min_pu=-1, **sized("p_nom"))
    n.add("Link", "de", bus0="d", bus1="e", efficiency=0.9, **sized("p_nom"))
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=tens(1, 9, hours))
        n.add("Generator", f"{bus} oil", bus=bus, p_nom=200, marginal_cost=tens(15, 25))
        n.add("Generator", f"{bus} gas", bus=bus, marginal_cost=tens(1, 8), **sized("p_nom"))
        n.add("Generator", f"{bus} wind", bus=bus, p_max_pu=tens(0, 2, hours) / 20, **sized("p_nom"))
    n.add("StorageUnit", "battery", bus="b", max_hours=2, efficiency_store=0.9, **sized("p_nom"))
    n.add("Store", "cavern", bus="d", e_cyclic=True, **sized("e_nom"))
    n.add("Store", "tank", bus="e", e_cyclic=True, e_nom=40, e_max_pu=tens(0, 2, hours) / 20)
    return n
