"""A PyPSA network as lists of its active assets, and the faults found in them. Only this file calls PyPSA."""

from __future__ import annotations

import logging
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError, NccError
from nccmodel.io.grids import listing
from nccmodel.io.pypsa_network.attributes import COMPONENTS_WITHOUT_EFFECT, READ, WITHOUT_EFFECT
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.units import split_header

_OLDEST_PYPSA = (1, 4)
_PASSIVE = ("Line", "Transformer")
ROUNDING = 1e-6  # several steps of single precision, in which profiles are often stored
_ROUNDED = {"p_min_pu", "p_max_pu", "e_min_pu", "e_max_pu", "s_max_pu", "inflow"}
_COLUMNS = tuple({column: None for schema in SCHEMAS.values() for column in schema.columns})
_BUS = re.compile(r"bus\d*")
_FURTHER_PORT = re.compile(r"(bus|efficiency|cyclic_delay)([2-9]|\d\d+)")


@dataclass(frozen=True)
class Asset:
    """`asset[attribute]` is one value, or an array over the snapshots if it changes."""

    source: Source
    kind: str
    name: str  # in the case
    name_in_pypsa: str
    values: dict[str, Any]

    def __getitem__(self, attribute: str) -> Any:
        return self.values[attribute]

    def refuse(self, attribute: str, message: str) -> None:
        self.source.refused[self.kind, attribute, message].append(self.name_in_pypsa)

    def steady(self, attribute: str, where: str = "") -> float:
        """The value of an attribute that may not change."""
        if np.ndim(self[attribute]):
            self.refuse(attribute, f"cannot vary by snapshot{where}; give one value")
        return float(np.ravel(self[attribute])[0])


class Source:
    def __init__(self, network: Any) -> None:
        pypsa = _pypsa()
        self.refused: dict[tuple[str, str, str], list[str]] = defaultdict(list)
        self.notes: list[str] = []
        with _offline(pypsa):
            self._network, self.label = _opened(pypsa, network)
            self._check_time()
            self._electrical = self._with_impedances(pypsa)
        self.snapshots = self._network.snapshots
        self.weightings = {
            name: values.to_numpy(float) for name, values in self._network.snapshot_weightings.items()
        }
        self._row_names = {kind: self._names_in_the_case(kind) for kind in READ}
        self._assets = {kind: self._active_assets(kind) for kind in READ}
        self._check_components()
        self._check_values()

    @property
    def has_time(self) -> bool:
        """False for the one snapshot that PyPSA gives a network without any."""
        return list(self.snapshots) != ["now"] or any(
            (values != 1).any() for values in self.weightings.values()
        )

    def assets(self, kind: str) -> list[Asset]:
        return self._assets[kind]

    def names(self, kind: str) -> pd.Index:
        """Also of the assets that are not active."""
        return self._network.c[kind].static.index

    def carrier_values(self, attribute: str) -> dict[str, Any] | None:
        carriers = self._network.c["Carrier"].static
        return carriers[attribute].to_dict() if attribute in carriers else None

    def raise_faults(self) -> None:
        if self.refused:
            raise InputError(
                [
                    Fault(message, f"{kind} {listing(map(repr, dict.fromkeys(names)))}", None, attribute)
                    for (kind, attribute, message), names in self.refused.items()
                ]
            )

    def _check_time(self) -> None:
        network = self._network
        if network.has_scenarios:
            raise InputError(f"{self.label} has scenarios; import one of them, from n.get_scenario(name)")
        if isinstance(network.snapshots, pd.MultiIndex):
            raise InputError(f"{self.label} has investment_periods; import a network with plain snapshots")
        for column in ("objective", "stores"):
            weights = network.snapshot_weightings[column]
            if len(unfit := weights.index[~((weights > 0) & (weights < np.inf))]):
                message = f"is not above 0 in {listing(unfit)}; give a weighting, or drop the snapshot"
                raise InputError([Fault(message, "snapshot_weightings", None, column)])

    def _with_impedances(self, pypsa: Any) -> Any:
        """PyPSA applies standard types and works out per-unit values in place, so it is given a copy."""
        copy = pypsa.Network(ignore_standard_types=True)
        for kind in ("Bus", "LineType", "TransformerType", *_PASSIVE):
            if len(static := self._network.c[kind].static):
                copy.c[kind].static = static.copy()
        try:
            copy.calculate_dependent_values()
        except ValueError as error:
            raise InputError(f"{self.label}: {error}; add the type, or give x instead") from None
        return copy

    def _names_in_the_case(self, kind: str) -> dict[Any, str]:
        """PyPSA's own, unless one would name other rows too: as an address, or once its spaces are gone."""
        plain = {name: as_name(name) or "" for name in self.names(kind)}
        kept = {text: name for name, text in reversed(plain.items()) if text and not _is_address(text)}
        taken, changes = set(kept), []
        for name, text in plain.items():
            if kept.get(text) != name:
                text = text.replace("@", " at ") if _is_address(text) else text
                while text in taken or text in ("", "*"):
                    text = f"{kind} {text}".strip()
                plain[name] = text
                taken.add(text)
                changes.append(f"{name!r} to {text!r}")
        if changes:
            self.notes.append(f"{kind} names that would be ambiguous were changed: {listing(changes)}.")
        return plain

    def _active_assets(self, kind: str) -> list[Asset]:
        component = self._network.c[kind]
        static = (self._electrical.c[kind] if kind in _PASSIVE else component).static
        if static.filter(like="_extendable").to_numpy().any():  # with annuities and fixed running costs
            static = static.assign(capital_cost=component.periodized_cost.to_numpy())
        rows = {name: row for name, row in static.to_dict("index").items() if row.get("active", True)}
        for attribute in self._inputs(kind).query("varying").index:
            frame = component.dynamic.get(attribute, pd.DataFrame()).reindex(self.snapshots)
            for name, series in zip(frame.columns, frame.to_numpy(float).T):
                if name in rows:
                    rows[name][attribute] = series[0] if len(np.unique(series)) == 1 else series
        for attribute, curves in component.piecewise.items():
            for name in curves.columns.unique(0).intersection(list(rows)):
                self.refused[
                    kind, attribute, "is piecewise, which cannot be imported; give one value"
                ].append(name)
        for attribute in filter(_BUS.fullmatch, map(str, static.columns)):
            for row in rows.values():
                row[attribute] = self._row_names["Bus"].get(row[attribute]) or as_name(row[attribute])
        for row in rows.values():
            row |= {name: _without_rounding_errors(name, row[name]) for name in _ROUNDED & row.keys()}
        names = self._row_names[kind]
        return [Asset(self, kind, names[name], as_name(name) or "", row) for name, row in rows.items()]

    def _inputs(self, kind: str) -> pd.DataFrame:
        attributes = self._network.c[kind].defaults
        return attributes[attributes["status"].str.startswith("Input")]

    def _check_components(self) -> None:
        for kind in sorted(self._network.all_components - {*READ, *COMPONENTS_WITHOUT_EFFECT}):
            static = self._network.c[kind].static
            for name in static.index[static["active"]] if "active" in static else static.index:
                self.refused[kind, "", "cannot be imported; remove it, or state it as a Link"].append(name)
        for kind, read in READ.items():
            known = {*read.split(), *WITHOUT_EFFECT.split()}
            for attribute, default in self._inputs(kind)["default"].items():
                if attribute not in known and not _FURTHER_PORT.fullmatch(attribute):
                    self._require_default(kind, attribute, default)
        for attribute in self._network.c["Bus"].static.filter(regex="^nom_(min|max)_"):
            self._require_default("Bus", attribute, np.nan)
        if len(shunts := self.names("ShuntImpedance")):
            self.notes.append(
                f"Shunt impedances are left out, as in PyPSA's optimisation: {listing(shunts)}."
            )

    def _require_default(self, kind: str, attribute: str, default: Any) -> None:
        for asset in self.assets(kind):
            value = asset.values.get(attribute, default)
            if not np.all((value == default) | pd.isna(value)):
                shown = "a time series" if np.ndim(value) else value
                asset.refuse(attribute, f"{shown} cannot be imported; set it to its default, {default!r}")

    def _check_values(self) -> None:
        """Unknown buses and NaN are raised at once, as nothing can be worked out from them."""
        buses, earlier = {bus.name for bus in self.assets("Bus")}, len(self.refused)
        for kind, read in READ.items():
            defaults = self._inputs(kind)["default"]
            for attribute in filter(_BUS.fullmatch, defaults.index if kind != "GlobalConstraint" else ()):
                for asset in self.assets(kind):
                    bus = asset.values.get(attribute)
                    if bus not in buses and (bus or not _FURTHER_PORT.fullmatch(attribute)):
                        asset.refuse(attribute, f"{bus or ''!r} is no bus; correct it or add the bus")
            for attribute in defaults.dropna().index.intersection(read.split()):
                for asset in self.assets(kind) if isinstance(defaults[attribute], float) else ():
                    if np.isnan(asset[attribute]).any():
                        asset.refuse(attribute, "is NaN; give a number for every snapshot")
        if len(self.refused) > earlier:
            self.raise_faults()


def _is_address(name: str) -> bool:
    """Whether table.name.column would mean every row, or a cell in one period."""
    cells = (part.rpartition(".")[2] for part in name.split("@")[:-1] if "." in part)
    return name == "*" or any(known_name(split_header(cell)[0], _COLUMNS) for cell in cells)


def _without_rounding_errors(attribute: str, value: Any) -> Any:
    """Profiles that were averaged or scaled stray just outside 0 to 1, and inflows just below 0."""
    is_share = attribute != "inflow"
    inside = np.clip(value, 0.0, 1.0 if is_share else np.inf)
    with np.errstate(invalid="ignore"):
        strays = np.abs(value - inside) <= ROUNDING * (1.0 if is_share else np.max(inside))
    value = np.where(strays, inside, value)
    return value.flat[0] if (value == value.flat[0]).all() else value


def _pypsa() -> Any:
    remedy = 'install it with: pip install "nccmodel[pypsa]"'
    try:
        import pypsa
    except ImportError:
        raise NccError(f"reading a PyPSA network needs pypsa; {remedy}") from None
    if tuple(map(int, pypsa.__version__.split(".")[:2])) < _OLDEST_PYPSA:
        raise NccError(f"pypsa {pypsa.__version__} is too old to be read from; {remedy}")
    return pypsa


@contextmanager
def _offline(pypsa: Any) -> Iterator[None]:
    """Opening a network would ask GitHub for updates, and turn on INFO logging for the whole program."""
    root, handler = logging.getLogger(), logging.StreamHandler()
    if not root.handlers:
        root.addHandler(handler)
    try:
        with pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # about PyPSA's defaults, none of which is used
            yield
    finally:
        root.removeHandler(handler)


def _opened(pypsa: Any, network: Any) -> tuple[Any, str]:
    if isinstance(network, pypsa.Network):
        return network, "the PyPSA network" if network.name in ("", "Unnamed Network") else str(network.name)
    if not isinstance(network, str | os.PathLike):
        raise InputError(f"expected a pypsa.Network or its path, not a {type(network).__name__}")
    path, remedy = Path(network), "give a .nc, .h5 or .xlsx file, or a CSV folder, that PyPSA wrote"
    if not path.exists():
        raise InputError(f"{network} does not exist; {remedy}")
    try:
        opened = pypsa.Network(path.resolve())
    except Exception as error:  # each of PyPSA's file formats has errors of its own
        raise InputError(f"{path} cannot be read by PyPSA ({error}); {remedy}") from None
    if opened.c["Bus"].static.empty:
        raise InputError(f"{path} holds no buses; {remedy}")
    return opened, path.resolve().name
