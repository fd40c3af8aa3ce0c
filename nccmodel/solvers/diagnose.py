"""What theory guarantees for a game, and which methods can take it, in plain words."""

from __future__ import annotations

from dataclasses import dataclass

from nccmodel.game.shapes import unproved_shapes
from nccmodel.network.network import Network, game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Problem
from nccmodel.proofs.existence import check_existence
from nccmodel.proofs.properties import (
    doubtful_markups,
    markets_not_known_monotone,
    potential_obstacle,
)
from nccmodel.proofs.uniqueness import why_maybe_none, why_maybe_several
from nccmodel.solvers.methods import candidates, obstacles

_UNPROVED = "the shapes of its curves are not all proved"


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Each flag is True where it is guaranteed, and False where it is not, though it may still hold."""

    potential_game: bool
    monotone: bool
    concave_profits: bool
    unique: bool
    methods: list[str]
    refusals: dict[str, str]
    auto: str
    text: str

    def __repr__(self) -> str:
        return self.text


def diagnose(network: Network) -> Diagnosis:
    """Raises InputError, as `solve` would, if the game is invalid or provably has no equilibrium."""
    game = game_of(network)
    problem = compile_game(game)
    check_existence(problem, thorough=True)
    unproved = unproved_shapes(game)
    potential = _potential(problem)
    monotone, concave = _monotone(problem, bool(unproved)), _concave(problem, bool(unproved))
    unique = _unique(problem, monotone[0], concave[0])
    reasons = obstacles(problem)
    able = [name for name, reason in reasons.items() if reason is None]
    refusals = {name: reason for name, reason in reasons.items() if reason}
    auto = candidates(problem, "auto", None, False)[0]
    whole = obstacles(problem, integer=True)["binary_search"]
    lines = [
        repr(network).strip("<>"),
        *(line for _, line in (potential, monotone, concave, unique)),
        *(f"Not proved: that {clause}. No counterexample was found." for clause in unproved),
        f"Methods that apply: {', '.join(able)}. auto takes {auto}.",
        *(f"{name} does not apply: {reason}." for name, reason in refusals.items()),
        f"Whole units: no, {whole}." if whole else "Whole units: yes, by binary_search.",
    ]
    return Diagnosis(potential[0], monotone[0], concave[0], unique[0], able, refusals, auto, "\n".join(lines))


def _potential(problem: Problem) -> tuple[bool, str]:
    if curved := potential_obstacle(problem):
        return False, f"Potential game: not known to be, as {curved}."
    return True, "Potential game: yes, all prices are linear."


def _monotone(problem: Problem, unproved: bool) -> tuple[bool, str]:
    if problem.other_terms:
        return False, f"Monotone: not guaranteed, as it has {problem.other_terms[0].source}."
    if (outside := markets_not_known_monotone(problem)).any():
        return False, (
            f"Monotone: not guaranteed. In {problem.game.label('markets', outside.argmax())} the paper's "
            "condition is not known to hold: it needs |P'| >= |P''| D / 2, and on a curve also conduct 1, "
            "no contracts, no buying and no arbitrage."
        )
    if unproved:
        return False, f"Monotone: not guaranteed, as {_UNPROVED}."
    return True, "Monotone: yes, costs are convex and every market meets the paper's condition."


def _concave(problem: Problem, unproved: bool) -> tuple[bool, str]:
    if (doubtful := doubtful_markups(problem)).any():
        market = problem.game.label("markets", problem.markups.market[doubtful.argmax()])
        return False, f"Concave profits: not guaranteed in {market}, so solve checks best responses too."
    if doubts := [term.source for term in problem.other_terms if not term.is_concave]:
        return False, f"Concave profits: not guaranteed with {doubts[0]}, so solve checks best responses too."
    if unproved:
        return False, f"Concave profits: not guaranteed, as {_UNPROVED}."
    return True, "Concave profits: yes, so the first-order conditions make an equilibrium."


def _unique(problem: Problem, monotone: bool, concave: bool) -> tuple[bool, str]:
    doubt = why_maybe_several(problem) if monotone else "the game is not known to be monotone"
    if not doubt and (none := why_maybe_none(problem) if concave else "profits may not be concave"):
        doubt = f"there is at most one, but there may be none: {none}"
    if doubt:
        return False, f"One equilibrium: not guaranteed, as {doubt}."
    ties = "" if problem.only_totals else " Outputs, flows, stocks and shadow prices may still tie."
    return True, f"One equilibrium: yes, prices and each firm's sales are unique.{ties}"
