"""Make data/europe-gas from the EMPIRE network and Eurostat's 2019 balances.

    python scripts/cases/make_europe_gas.py SOURCE_DATA [--out data/europe-gas]

SOURCE_DATA holds the folders gas_europe_network_empire and gas_eurostat_2011_2020.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

import nccmodel as ncc

TWH_PER_TONNE_HOUR = 8760 * 15.4e-6  # a year at one tonne an hour, in Eurostat's gross calorific value
PRICE_2019 = 4.80 * 3.412  # the World Bank's mean for Europe, from US$/MMBtu to US$/MWh

# Assumptions, in US$/MWh and TWh a year. None is fitted to the import shares.
ELASTICITY = -0.5
TARIFF_PER_ARC, TARIFF_PER_KM, OFFSHORE_KM = 0.2, 0.0015, 400
FIRMS = [
    {"firm": "Russia", "conduct": 1, "capacity": 2200, "linear_cost": 6, "scarcity_cost": 1},
    {"firm": "Norway", "conduct": 1, "linear_cost": 6, "scarcity_cost": 1},
    {"firm": "North Africa", "conduct": 1, "capacity": 500, "linear_cost": 7, "scarcity_cost": 1},
    {"firm": "LNG", "conduct": 0, "linear_cost": 10},
    {"firm": "Domestic", "conduct": 0, "linear_cost": 9},
]
SUPPLIER = {"RussianGas": "Russia", "PipelineImport": "North Africa", "LNGImport": "LNG"}
RENAMED = {
    "BosniaH": "Bosnia and Herzegovina",
    "CzechR": "Czechia",
    "GreatBrit.": "United Kingdom",
    "Macedonia": "North Macedonia",
}
# Rough longitudes and latitudes, moved where labels would collide. They only place the nodes in plots.
PLACES = {
    "Austria": (13.6, 47.6), "Belgium": (3.8, 50.2), "Bosnia and Herzegovina": (18, 42.2),
    "Bulgaria": (26.5, 42.6), "Croatia": (18, 44.8), "Czechia": (15, 49.9), "Denmark": (11, 56),
    "Estonia": (25.5, 59), "Finland": (26, 62), "France": (1, 46.5), "Germany": (10, 51),
    "Greece": (24, 38.3), "Hungary": (20, 47), "Ireland": (-8, 53), "Italy": (10, 42), "Latvia": (25, 57),
    "Lithuania": (24, 55), "Netherlands": (5.3, 53), "North Macedonia": (19, 40), "Poland": (19, 52.3),
    "Portugal": (-8.5, 39), "Romania": (26.5, 45.8), "Serbia": (22.5, 44.1), "Slovakia": (21, 49.2),
    "Slovenia": (14.6, 44.2), "Spain": (-3, 40.5), "Sweden": (15.5, 59.5), "United Kingdom": (-2.5, 54.5),
    "Switzerland": (7, 46.8), "NO2": (7.5, 59.5), "NO3": (3, 63.5), "NO5": (5, 61.5), "Sleipner": (-1.5, 59),
    "Draupner": (2.5, 57),
}  # fmt: skip


def read_plants(empire: Path, observed: pd.DataFrame) -> list[dict]:
    terminals = pd.read_csv(empire / "TerminalCapacity.csv").query("Period == 1").replace({"Node": RENAMED})
    plants = [
        {
            "firm": SUPPLIER.get(kind, "Norway"),
            "node": node,
            "capacity": round(capacity * TWH_PER_TONNE_HOUR, 1),
        }
        for node, kind, _, capacity in terminals.itertuples(index=False)
        if capacity > 0 and (kind in SUPPLIER or node.startswith("NO"))
    ]
    production = observed["production_tj"].round(1)
    plants += [
        {"firm": "Domestic", "node": node, "capacity": made}
        for node, made in production[production >= 1].items()
    ]
    return [{"plant": f"{plant['firm']} at {plant['node']}", **plant} for plant in plants]


def read_pipelines(empire: Path) -> list[dict]:
    lengths = pd.read_csv(empire / "transmissionLength.csv").replace(RENAMED)
    km = {frozenset((a, b)): length for a, b, length in lengths.itertuples(index=False)}
    return [
        {
            "pipeline": f"{a}-{b}",
            "from": a,
            "to": b,
            "capacity": round(capacity * TWH_PER_TONNE_HOUR, 1),
            "linear_cost": round(TARIFF_PER_ARC + TARIFF_PER_KM * km.get(frozenset((a, b)), OFFSHORE_KM), 2),
        }
        for a, b, capacity in pd.read_csv(empire / "PipelineCapacity.csv")
        .replace(RENAMED)
        .itertuples(index=False)
        if capacity > 0
    ]


def build(source: Path) -> ncc.Network:
    empire = source / "gas_europe_network_empire"
    balance = (
        pd.read_csv(source / "gas_eurostat_2011_2020" / "gas_balance.csv")
        .query("year == 2019")
        .set_index("country")
    )
    twh = balance.drop(columns="year") / 3600
    countries = sorted(PLACES.keys() & set(twh.index))
    observed = twh.loc[countries]
    # Austria does not disclose its suppliers, so its zero is no observation.
    russian = observed["imports_russia_tj"].mask(observed.index == "Austria")
    places = pd.DataFrame(PLACES, ["x", "y"]).T
    markets = pd.DataFrame(
        {
            "ref_price": round(PRICE_2019, 2),
            "ref_quantity": observed["consumption_tj"].round(1),
            "elasticity": ELASTICITY,
            "eurostat_russian_share": (russian / observed["imports_total_tj"]).round(3),
        }
    ).join(places)

    firms = pd.DataFrame(FIRMS).set_index("firm")
    firms.loc["Norway", "capacity"] = round(twh.loc["Norway", "exports_tj"] * 1.1)
    # The LNG supply curve passes through the 2019 price at the 2019 imports.
    rise = (PRICE_2019 - firms["linear_cost"]["LNG"]) / observed["lng_imports_total_tj"].sum()
    firms.loc["LNG", "quadratic_cost"] = round(rise / 2, 6)

    return ncc.Network.from_tables(
        markets.rename_axis("market"),
        firms,
        plants=read_plants(empire, observed),
        nodes=places.drop(countries).rename_axis("node"),
        pipelines=read_pipelines(empire),
        settings={"name": "European gas, 2019", "price_unit": "US$/MWh", "quantity_unit": "TWh"},
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "data" / "europe-gas")
    args = parser.parse_args()
    network = build(args.source)
    ncc.write_case(network, args.out, overwrite=True)
    print(f"Wrote {network} to {args.out}")


if __name__ == "__main__":
    main()
