"""Australia's National Electricity Market in June 2017, from the source data.

    python scripts/cases/australia_nem.py make SOURCE_DATA       fit on days 1-15, and write the case
    python scripts/cases/australia_nem.py backtest SOURCE_DATA   solve every half-hour, score days 16-30

SOURCE_DATA holds the folder nem_australia_2017.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import nccmodel as ncc
from nccmodel.studies.sweep import Sweep

CASE = Path(__file__).parents[2] / "data" / "australia-nem"
MEAN_PRICES = {"NSW1": 84.86, "QLD1": 76.46, "SA1": 108.83, "TAS1": 103.84, "VIC1": 98.50}  # AEMO, June 2017
ELASTICITY = -0.1  # assumed
PLACES = {
    "NSW1": (147, -32.5),
    "QLD1": (146, -25),
    "SA1": (137, -32),
    "TAS1": (146.5, -42.5),
    "VIC1": (144, -37),
}
# Parallel links are added up. Directlink is N-Q-MNSP1 under another name, and is counted once.
CORRIDORS = {
    "NSW-QLD": ("NSW1", "QLD1", ["NSW1-QLD1", "N-Q-MNSP1"]),
    "VIC-NSW": ("VIC1", "NSW1", ["VIC1-NSW1"]),
    "VIC-SA": ("VIC1", "SA1", ["V-SA", "V-S-MNSP1"]),
    "TAS-VIC": ("TAS1", "VIC1", ["T-V-MNSP1"]),
}
COST_TIERS = [0, 15, 22, 40, 70, 90, 110, np.inf]  # A$/MWh
FRINGE, FIT_HALF_HOURS = "fringe", 15 * 48


class Market:
    """The source tables, by region, firm and half-hour."""

    def __init__(self, source: Path) -> None:
        def read(name: str) -> pd.DataFrame:
            return pd.read_csv(source / "nem_australia_2017" / f"{name}.csv", index_col=0)

        units = (
            read("generators").join(read("unit_participants")[["REGIONID", "GROUP_UNVERIFIED"]]).drop("WRWF1")
        )
        units = units.rename(
            columns={
                "REGIONID": "node",
                "GROUP_UNVERIFIED": "firm",
                "SRMC_2016-17": "cost",
                "REG_CAP": "capacity",
            }
        )
        dispatch = read("signals_dispatch")[units.index].fillna(0).clip(lower=0)

        def dispatched(chosen: pd.DataFrame, by: str) -> pd.DataFrame:
            return dispatch[chosen.index].T.groupby(chosen[by]).sum().T

        fossil, weather = (
            units[units["FUEL_CAT"] == "Fossil"],
            units[units["FUEL_CAT"].isin(["Wind", "Solar"])],
        )
        regions = read("observed_region_summary").set_index("REGIONID", append=True).unstack()
        self.demand = regions["TOTALDEMAND"]
        self.fixed = dispatched(units.drop(fossil.index), "node")
        self.output = dispatched(fossil, "firm")
        offered = regions["AVAILABLEGENERATION"].sub(dispatched(weather, "node"), fill_value=0)
        self.availability = (offered / units.drop(weather.index).groupby("node")["capacity"].sum()).clip(
            upper=1
        )
        observed = read("observed_interconnector_flows")
        self.flows = pd.DataFrame(
            {name: observed[links].sum(axis=1) for name, (_, _, links) in CORRIDORS.items()}
        )
        limits = pd.concat([read("network_ac_interconnector_flow_limits"), read("network_hvdc_links")])
        self.lines = [
            {
                "line": name,
                "from": start,
                "to": end,
                "capacity": limits["FORWARD_LIMIT_MW"][links].sum(),
                "reverse_capacity": limits["REVERSE_LIMIT_MW"][links].sum(),
            }
            for name, (start, end, links) in CORRIDORS.items()
        ]
        tiers = fossil.assign(
            spend=fossil["cost"] * fossil["capacity"], tier=pd.cut(fossil["cost"], COST_TIERS)
        )
        blocks = (
            tiers.groupby(["firm", "node", "tier"], observed=True)[["capacity", "spend"]].sum().reset_index()
        )
        rank = (blocks.groupby(["firm", "node"]).cumcount() + 1).astype(str)
        self.blocks = blocks.assign(linear_cost=(blocks["spend"] / blocks["capacity"]).round(1)).set_index(
            blocks["firm"] + " " + blocks["node"] + " " + rank
        )
        strategic = self.blocks[self.blocks["firm"] != FRINGE].groupby("firm")["capacity"]
        self.capacity = strategic.sum()
        self.home = self.blocks["node"][strategic.idxmax()].set_axis(self.capacity.index)

    def scenarios(self, cover: pd.Series) -> pd.DataFrame:
        """Each half-hour's inputs. Contracts follow the load that is left for fossil plants."""
        load = self.demand.sum(axis=1) - self.fixed.sum(axis=1)
        index = load / load.iloc[:FIT_HALF_HOURS].mean()
        columns = {f"markets.{region}.ref_quantity": self.demand[region] for region in self.demand}
        columns |= {f"plants.hydro wind solar {region}.capacity": self.fixed[region] for region in self.fixed}
        columns |= {
            f"plants.{name}.capacity": block["capacity"] * self.availability[block["node"]]
            for name, block in self.blocks.iterrows()
        }
        # With arbitrage a firm that sells more than it has contracted cares only for the total.
        columns |= {
            f"edges.{firm}.{self.home[firm]}.contract": cover[firm] * size * index
            for firm, size in self.capacity.items()
        }
        return pd.DataFrame(columns).rename_axis("scenario")

    def network(self, cover: pd.Series) -> ncc.Network:
        """The month's mean half-hour."""
        mean = self.scenarios(cover).mean().round()
        fixed = pd.DataFrame(
            {"firm": FRINGE, "node": list(self.fixed), "linear_cost": 0.0},
            [f"hydro wind solar {r}" for r in self.fixed],
        )
        plants = pd.concat([self.blocks[["firm", "node", "linear_cost"]], fixed]).rename_axis("plant")
        firms = [*self.capacity.index, FRINGE]
        return ncc.Network.from_tables(
            [
                {
                    "market": region,
                    "ref_price": price,
                    "ref_quantity": mean[f"markets.{region}.ref_quantity"],
                    "elasticity": ELASTICITY,
                    "x": PLACES[region][0],
                    "y": PLACES[region][1],
                }
                for region, price in MEAN_PRICES.items()
            ],
            [{"firm": firm, "conduct": int(firm != FRINGE), "cover": cover.get(firm)} for firm in firms],
            [
                {"firm": f, "market": m, "contract": mean.get(f"edges.{f}.{m}.contract")}
                for f in firms
                for m in MEAN_PRICES
            ],
            plants=plants.assign(capacity=[mean[f"plants.{name}.capacity"] for name in plants.index]),
            lines=self.lines,
            settings={
                "name": "Australia's NEM, June 2017",
                "arbitrage": True,
                "price_unit": "A$/MWh",
                "quantity_unit": "MW",
            },
        )

    def fossil_output(self, result: Sweep) -> pd.DataFrame:
        made = result.plants["quantity"].unstack()[self.blocks.index]
        return made.T.groupby(self.blocks["firm"]).sum().T


def fit_cover(market: Market, jobs: int, every: int) -> pd.Series:
    """Least squares on the firms' fossil output, over every seventh half-hour of days 1-15."""
    firms = market.capacity.index
    network = market.network(pd.Series(0.5, firms))

    def errors(cover: np.ndarray) -> np.ndarray:
        scenarios = market.scenarios(pd.Series(cover, firms)).iloc[: FIT_HALF_HOURS : 7 * every]
        output = market.fossil_output(ncc.sweep(network, scenarios, jobs=jobs, progress=False))
        return (output - market.output.loc[scenarios.index])[firms].to_numpy().ravel()

    fit = least_squares(errors, np.full(len(firms), 0.3), bounds=(0, 1), diff_step=1e-2, ftol=1e-3, xtol=1e-3)
    return pd.Series(fit.x, firms).round(2)


def make(market: Market, out: Path, jobs: int, every: int = 1) -> None:
    cover = fit_cover(market, jobs, every)
    ncc.write_case(market.network(cover), out, overwrite=True)
    scenarios = market.scenarios(cover)
    day = scenarios.groupby(scenarios.index.str[11:16].str.replace("00:00", "24:00")).mean()
    day.round().astype(int).rename_axis("scenario").to_csv(out / "day.csv", lineterminator="\n")
    print(f"Wrote {out}, with this contract cover:\n{cover.to_string()}")


def backtest(market: Market, case: Path, jobs: int, every: int = 1) -> dict[str, pd.DataFrame]:
    """Mean absolute errors on days 16-30, in MW, and the mean prices."""
    network = ncc.read_case(case)
    scenarios = market.scenarios(network.to_tables()["firms"].set_index("firm")["cover"])
    held_out = scenarios.iloc[FIT_HALF_HOURS::every]
    began = time.perf_counter()
    runs = {"cournot": ncc.sweep(network, scenarios.iloc[::every], jobs=jobs)}
    solved = runs["cournot"].scenarios["status"].eq("equilibrium")
    print(
        f"Certified {solved.sum():,} of {len(solved):,} half-hours in "
        f"{time.perf_counter() - began:.1f} s on {jobs} cores"
    )
    runs["competitive"] = ncc.sweep(network.with_values("firms", conduct=0), held_out, jobs=jobs)
    if failed := sum(len(run.failed) for run in runs.values()):
        raise SystemExit(f"{failed} half-hours failed, so the errors would leave them out")

    def errors(observed: pd.DataFrame, predictions: dict[str, pd.DataFrame]) -> pd.DataFrame:
        actual = observed.loc[held_out.index]
        missed = {name: values.loc[held_out.index] - actual for name, values in predictions.items()}
        missed["naive"] = observed.iloc[:FIT_HALF_HOURS].mean() - actual
        table = pd.DataFrame(
            {"observed_mean": actual.mean(), **{name: miss.abs().mean() for name, miss in missed.items()}}
        )
        table.loc["mean error"] = table.mean().mask(table.columns == "observed_mean")
        return table

    prices = {name: run.markets["price"].unstack().loc[held_out.index].mean() for name, run in runs.items()}
    return {
        "Fossil output": errors(
            market.output, {name: market.fossil_output(run) for name, run in runs.items()}
        ),
        "Interconnector flows": errors(
            market.flows, {name: run.lines["flow"].unstack() for name, run in runs.items()}
        ),
        "Mean prices (demand is anchored at the observed ones)": pd.DataFrame(
            {"observed_june": MEAN_PRICES, **prices}
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=("make", "backtest"))
    parser.add_argument("source", type=Path)
    parser.add_argument("--case", type=Path, default=CASE)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--every", type=int, default=1, help="use only every nth half-hour, for a quick look")
    args = parser.parse_args()
    market = Market(args.source)
    if args.step == "make":
        make(market, args.case, args.jobs, args.every)
        return
    for title, table in backtest(market, args.case, args.jobs, args.every).items():
        print(f"\n{title}\n{table.to_string(float_format='{:.0f}'.format, na_rep='')}")


if __name__ == "__main__":
    main()
