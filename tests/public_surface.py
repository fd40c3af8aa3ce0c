"""All that a user's program can depend on, as a set of lines.

Run it with a release installed to write that release's file for tests/stored. A later release may list more.
"""

import argparse
import contextlib
import dataclasses
import hashlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import nccmodel as ncc
from nccmodel.cli import main
from nccmodel.cli.arguments import build_parser
from nccmodel.network.building import RowByRow

EXAMPLES = (
    *("australia-nem", "australia-nem-day", "battery", "europe-gas", "europe-gas-monthly", "five-firms"),
    *("gas-storage", "investment-tree", "paper-1", "paper-2", "paper-3", "scarcity", "three-bus"),
)


def signature(name, function):
    yield f"call {name}"
    for position, (argument, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"call {name} takes {parameter.kind.name}"
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"call {name} position {position} is {argument}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"call {name} keyword {argument}"
        if parameter.default is parameter.empty:
            yield f"required {name} {argument}"
        else:
            yield f"call {name} default {argument} = {parameter.default!r}"


def names():
    for name in ncc.__all__:
        value = getattr(ncc, name)
        yield f"name {name}" + (f" = {value}" if isinstance(value, str) else "")
        if inspect.isfunction(value) or (dataclasses.is_dataclass(value) or value is ncc.Network):
            yield from signature(name, value)
        if inspect.isclass(value):
            bases = [base for base in value.__mro__[1:] if base is not RowByRow]  # which is internal
            yield from (f"class {name} is a {base.__name__}" for base in bases)
            for method, member in inspect.getmembers(value, inspect.isroutine):
                if callable(member) and not method.startswith("_") and not issubclass(value, Exception):
                    yield from signature(f"{name}.{method}", member)


def attributes(kind, value):
    return (f"attribute {kind}.{name}" for name in dir(value) if not name.startswith("_"))


def commands():
    (group,) = (
        action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    for command, parser in group.choices.items():
        positions = [action for action in parser._actions if not action.option_strings]
        yield from (f"command {command} position {k} is {action.dest}" for k, action in enumerate(positions))
        for action in parser._actions:
            yield from (f"command {command} flag {flag}" for flag in action.option_strings)
            yield from (f"command {command} {action.dest} may be {choice}" for choice in action.choices or ())
            if action.required and action.nargs not in ("*", "?"):
                yield f"required {command} {action.dest}"


def keys(place, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"json {place}.{key}"
            yield from keys(f"{place}.{key}", inner)
    elif isinstance(value, list) and value:
        yield from keys(place, value[0])


def printed_json(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        main([*arguments, "--json"])
    return json.loads(output.getvalue())


def json_keys():
    for line in (
        "solve three-bus --verify --method path_following",
        "solve three-bus --merge A,B --set settings.arbitrage=true",
        "solve europe-gas",
        "solve paper-1 --method newton",
        "solve nowhere",
        "diagnose three-bus",
        "compare paper-1",
        "sensitivity three-bus lines.L12.capacity",
        "solve gas-storage",
        "solve investment-tree",
        "sensitivity gas-storage pipelines.import.capacity",
        "solve scarcity",
    ):
        yield from keys(line.split()[0], printed_json(*line.split()))
    with tempfile.TemporaryDirectory() as folder:
        observed = Path(folder) / "observed.csv"
        observed.write_text("cell,value\nmarkets.N1.price,23\n")
        fit = printed_json("calibrate", "three-bus", str(observed), "plants.GA.linear_cost")
    yield from keys("calibrate", fit | {"values": None})  # its keys are the user's parameters


def networks():
    full = ncc.example("three-bus").with_values("edges", capacity=900).with_values("firms", capacity=900)
    full = full.with_values("lines", "L12", reverse_capacity=5).with_values("plants", capacity=900)
    full.add_limit("cap", 900, plants={"GA": 1})
    periods = {"period": ["night", "day"], "markets.*.intercept": [30, 50]}
    coupled = ncc.example("three-bus").with_values("plants", ramp=50).with_periods(periods)
    coupled.add_limit("budget", 500, plants={"GA": 1}, scope="horizon")
    taxed = ncc.example("three-bus").with_values("plants", tax=1).with_values("edges", tax=1)
    kinked = ncc.example("paper-1").with_values("markets", price_cap=0.4).with_values("edges", ad_valorem=0.1)
    (market,), (holder, held) = kinked.markets.index, kinked.firms.index
    kinked.add_consumer("homes", market, ncc.LinearPrice(2, 10))
    kinked.add_fringe("imports", market, ncc.Cost(linear=0.3, quadratic=1), capacity=0.01)
    kinked.add_stake(holder, held, 0.1)
    return {
        "taxed": taxed,
        "kinked": kinked,
        "coupled": coupled,
        "open-store": ncc.example("gas-storage"),
        "own-store": ncc.example("battery"),
        "tree": ncc.example("investment-tree"),
        "lines": full,
        "merged": full.with_merger(["A", "B"]).with_values("settings", arbitrage=True),
        "pipelines": ncc.example("europe-gas"),
        "curved": ncc.example("five-firms"),
    }


def components_and_tables():
    for label, network in networks().items():
        for build in (ncc.complementarity_model, ncc.potential_model)[
            : 1 if label in ("curved", "kinked") else 2
        ]:
            for component in build(network).component_objects(descend_into=False):
                members = sorted(map(str, component if component.ctype is pyo.Set else component.keys()))
                place = f"pyomo {label} {build.__name__} {component.name}"
                yield f"{place} is a {component.ctype.__name__} of {len(members)}"
                if component.ctype is not pyo.Constraint and not component.name.endswith(
                    ("fee", "gas_value")
                ):
                    yield f"{place} starts {members[:1]}"  # which redundant row is left out is not promised
        for name, table in ncc.solve(network).tables.items():
            yield f"table {label} {name} by {list(table.index.names)}"
            yield from (f"table {label} {name} has {column}" for column in table.columns)


def results():
    network = ncc.example("three-bus")
    result, model = ncc.solve(network), pyo.ConcreteModel()
    model.game = pyo.Block()
    ncc.embed(model.game, network)
    found = {
        "Network": network,
        "Equilibrium": result,
        "Calibration": ncc.calibrate(network, {"markets.N1.price": 23}, ["plants.GA.linear_cost"]),
        "Verification": result.verify(),
        "Diagnosis": ncc.diagnose(network),
        "Comparison": ncc.compare(result),
        "Sensitivity": ncc.sensitivity(result, "lines.L12.capacity"),
        "Sweep": ncc.sweep(network, pd.DataFrame({"lines.L12.capacity": [1]}), progress=False),
        "MpecResult": ncc.solve_mpec(model),
        "Leaders": ncc.solve_leaders(
            network, {"A": "plants.GA.capacity"}, bounds={"plants.GA.capacity": (0, 50)}
        ),
        "Fault": ncc.InputError("wrong").faults[0],
    }
    for kind, value in found.items():
        yield from attributes(kind, value)
    yield from (f"comparison has {column}" for column in found["Comparison"].summary)
    for table in ("parameters", "errors"):
        yield from (f"calibration {table} has {column}" for column in getattr(found["Calibration"], table))
    yield from (f"sweep has {column}" for column in found["Sweep"].scenarios)


def examples():
    for name in EXAMPLES:
        for table, frame in ncc.example(name).to_tables().items():
            for column, cells in frame.items() if table != "settings" else ():
                digest = hashlib.sha256(repr(cells.dropna().tolist()).encode()).hexdigest()[:8]
                yield f"example {name} {table} {column} {digest}"


def surface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            line
            for part in (names, commands, json_keys, components_and_tables, results, examples)
            for line in part()
        }


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
