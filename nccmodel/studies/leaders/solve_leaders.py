"""From a network and its leaders to their choices, or to an error that says why there are none."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.certification.verdict import objection
from nccmodel.errors import InputError, NoEquilibriumError, OutOfTime, TimeLimitError
from nccmodel.maths.functions import Array
from nccmodel.network.network import Network, game_of, network_of
from nccmodel.problem.ties import with_ties_broken
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.progress import shown_progress
from nccmodel.studies.leaders.choices import read_choices
from nccmodel.studies.leaders.followers import TOL, Followers, Trial, with_accounts
from nccmodel.studies.leaders.leader_payoffs import Payoff, check_objectives, read_payoffs
from nccmodel.studies.leaders.leadership import Leadership
from nccmodel.studies.leaders.responses import GAIN_TOLERANCE, Responder
from nccmodel.studies.leaders.rounds import Rounds, Settled
from nccmodel.tables.notes import input_notes
from nccmodel.tables.table import listing

_RANDOM_STARTS = 40  # of which only the first few are used, unless the followers have no equilibrium there


def solve_leaders(
    network: Network,
    leaders: Mapping[str, str | Sequence[str]],
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    objectives: Mapping[str, str | Callable[[Equilibrium], float]] | None = None,
    prove: bool = False,
    time_limit: float | None = None,
) -> Leadership:
    """Let leaders choose at the same time, each foreseeing the equilibrium that follows.

    `leaders` maps each name to the addresses that it chooses: input cells, or quantities such as
    "plants.coal.quantity". `bounds` is by address, as in `calibrate`. A firm maximises its income, and
    `objectives` gives others an account, a sum of accounts and result cells, or a function of the result.
    `prove` checks even a large game exactly, where that is possible. `time_limit` is in seconds.

    Raises InputError for invalid arguments, and NoEquilibriumError if best responses do not settle.
    """
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise InputError(f"time_limit is {time_limit!r}; give a number of seconds above 0, or None")
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    game, notes = game_of(network), list[str]()
    choices = read_choices(game, leaders, bounds, notes)
    check_objectives(game, list(leaders), objectives)
    with shown_progress(True) as progress, np.errstate(all="ignore"):
        progress.method = "leaders"
        followers, rounds = Followers(choices, deadline, progress), None
        try:
            starts = _starts(followers)
            if (first := next(starts, None)) is None:
                raise NoEquilibriumError(
                    f"the followers have no equilibrium at any of the {followers.skipped} choices that were "
                    f"tried; change the bounds. {followers.first_failure}"
                )
            payoffs = read_payoffs(first.equilibrium, list(leaders), objectives)
            rounds = Rounds(Responder(followers, payoffs, first, prove), first)
            return _result(followers, payoffs, rounds.equilibrium(starts), notes)
        except OutOfTime:
            last = None if rounds is None else rounds.trial
            where = "" if last is None else f" They had got to {choices.words(last.values)}, unchecked."
            raise TimeLimitError(
                f"the leaders' choices had not settled at the time limit of {time_limit:g} s.{where}",
                last and last.equilibrium,
            ) from None


def _starts(followers: Followers) -> Iterator[Trial]:
    """The network as it stands and is played in one stage, the corners of the ranges, and random choices."""
    choices, draw = followers.choices, np.random.default_rng(0)
    low, high = choices.search_box
    usual = np.where(choices.sets_cells, choices.start, low)
    if choices.held:
        with suppress(InputError, NoEquilibriumError):
            played = accounts_of(followers.one_stage(usual))
            for choice in choices.held:
                usual[choice] = played.x[choices.variables(played.problem, choice)].mean()
    usual = usual.clip(choices.lower, choices.upper)
    alternate = np.arange(len(low)) % 2 == 0
    near = np.minimum(high, np.maximum(low + choices.size, 2 * usual - low))
    corners = [np.where(alternate, near, low), np.where(alternate, low, near), low]
    randoms = (draw.uniform(low, (near, high)[k % 2]) for k in range(_RANDOM_STARTS))
    tried = set()
    for values in (usual, *corners, *randoms):
        if values.tobytes() not in tried and (trial := followers.solved(values)):
            yield trial
        tried.add(values.tobytes())


def _result(followers: Followers, payoffs: dict[str, Payoff], found: Settled, notes: list[str]) -> Leadership:
    choices, values = followers.choices, found.trial.values
    equilibrium = _reported(followers, payoffs, found.trial)
    rows = []
    for leader, payoff in payoffs.items():
        response, value = found.responses[leader], payoff.of(equilibrium)
        if not np.isfinite(value):
            raise InputError(
                f"the objective of {leader!r} is {value} at {choices.words(values)}; give one that is finite"
            )
        rows.append((payoff.words, value, max(response.trial.value(payoff) - value, 0.0), not response.doubt))
    leaders = pd.DataFrame(rows, pd.Index(payoffs, name="leader"), ["objective", "payoff", "gain", "proved"])
    owner = {k: leader for leader, own in choices.of_leader.items() for k in own.tolist()}
    table = pd.DataFrame(
        {"leader": owner.values(), "value": values + 0.0, "lower": choices.lower, "upper": choices.upper},
        pd.Index(choices.labels, name="address"),
    )
    curves = {
        choices.labels[choice]: _curve(points, choices.labels[choice])
        for response in found.responses.values()
        for choice, points in response.curves.items()
    }
    network = network_of(found.trial.problem.game)
    notes = notes + list(_notes(followers, found))
    return Leadership(
        table, leaders, equilibrium, network, curves, followers.solves, followers.skipped, notes
    )


def _reported(followers: Followers, payoffs: dict[str, Payoff], trial: Trial) -> Equilibrium:
    """With ties broken and duals chosen as solve would, unless that changes a leader's payoff."""
    own, choices = accounts_of(trial.equilibrium), followers.choices
    tidy = with_ties_broken(own.problem, own.assessment, TOL)
    is_accepted = tidy is own.assessment or not objection(own.problem, tidy, TOL, [])
    usual = with_accounts(trial.equilibrium, Accounts(own.problem, tidy if is_accepted else own.assessment))
    result = usual
    for payoff in payoffs.values():
        if abs(payoff.of(usual) - trial.value(payoff)) > GAIN_TOLERANCE / 10 * payoff.size(
            trial.value(payoff)
        ):
            result = with_accounts(trial.equilibrium, own)
            result.notes.append(f"Several equilibria tie, and this one suits leader {payoff.leader!r}.")
            break
    held = [f"Held by leaders: {listing([choices.labels[k] for k in choices.held])}."] * bool(choices.held)
    more = [*held, *accounts_of(result).notes(), *input_notes(own.game.tables)]
    result.notes = list(dict.fromkeys(result.notes + more))
    return result


def _curve(points: list[tuple[float, float]], label: str) -> pd.Series:
    values, payoffs = np.array(points).reshape(-1, 2).T
    return pd.Series(
        np.where(np.isfinite(payoffs), payoffs, np.nan), pd.Index(values, name=label), name="payoff"
    )


def _notes(followers: Followers, found: Settled) -> Iterator[str]:
    choices, game, values = followers.choices, found.trial.problem.game, found.trial.values
    doubters: dict[str, list[str]] = {}
    for leader, response in found.responses.items():
        doubters.setdefault(response.doubt or "", []).append(repr(leader))
    for doubt, leaders in doubters.items():
        if doubt:
            yield f"Not proved: that {listing(leaders)} can do no better, as {doubt}."
    if "" in doubters and game.settings.arbitrage and len(game.names["markets"]) > 1 and game.conduct.any():
        yield (
            "The proof is for the followers' equilibria in which every market is open to sales, which are "
            "those that solve finds. Under arbitrage there may be others, with idle markets."
        )
    for response in found.responses.values():
        for end in response.ends:
            yield f"The followers have no equilibrium {end}, so those choices were skipped."
    if followers.skipped:
        yield (
            f"{followers.skipped:,} of {followers.solves:,} trials were skipped, as the followers had no "
            f"equilibrium. {followers.first_failure}"
        )
    on_bound: Array = (
        choices.sets_cells & (values != 0) & ((values == choices.lower) | (values == choices.upper))
    )
    if on_bound.any():
        yield f"On a bound: {choices.words(values, np.flatnonzero(on_bound))}."
