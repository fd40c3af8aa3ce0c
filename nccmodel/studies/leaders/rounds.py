"""The equilibrium among the leaders: rounds of best responses, until nobody moves.

A round in which nobody moves is also the check, as every leader has then looked over its whole range from the
same point. Anderson's extrapolation shortens the rounds' slow approach, and can reach a point that they would
spiral away from. Where it fails, plain rounds go on, so that a cycle is one of true best responses.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nccmodel.errors import NoEquilibriumError
from nccmodel.maths.functions import Array
from nccmodel.studies.leaders.followers import Trial
from nccmodel.studies.leaders.responses import GAIN_TOLERANCE, Responder, Response

_ROUNDS = 40  # from one start
_STARTS = 7
_STILL = 1e-9  # of a choice's size: a shorter move is none
_REPEATS = 1e-3  # of a round's move: choices this near to earlier ones close a cycle
_POLISHING_ROUNDS = 5  # of moves that gain less than the tolerance, which add digits to the choices
_MEMORY, _FAILED_EXTRAPOLATIONS = 5, 3
_MOVES_SHOWN = 12


class Move(NamedTuple):
    leader: str
    before: Array
    after: Array
    gain: float


class Settled(NamedTuple):
    trial: Trial
    responses: dict[str, Response]  # all to that trial


@dataclass
class Unsettled:
    moves: list[Move]
    is_cycle: bool


class Rounds:
    def __init__(self, responder: Responder, first: Trial) -> None:
        self.responder, self.followers, self.choices = responder, responder.followers, responder.choices
        self.trial = first  # the latest
        self.failures: list[Unsettled] = []  # one for each start so far

    def equilibrium(self, other_starts: Iterator[Trial]) -> Settled:
        if len(self.choices.of_leader) == 1:
            (leader,) = self.choices.of_leader
            self.followers.stage = f"{leader} chooses"
            response = self.responder.respond(leader, self.trial, wide=True)
            return Settled(response.trial, {leader: response})
        failures = self.failures
        while True:
            if isinstance(outcome := self._from_here(len(failures) + 1), Settled):
                return outcome
            failures.append(outcome)
            middle = np.mean([move.after for move in outcome.moves], axis=0)
            start = self.followers.solved(middle, self.trial) if len(failures) == 1 else None
            if len(failures) == _STARTS or (start := start or next(other_starts, None)) is None:
                raise NoEquilibriumError(self._failure(), self.trial.equilibrium)
            self.trial = start

    def _from_here(self, start: int) -> Settled | Unsettled:
        size, extrapolation = self.choices.size, _Anderson()
        history: list[tuple[Array, list[Move]]] = []  # plain rounds in a row: where each began, and its moves
        wide, always_wide, polishing = True, False, 0
        for number in range(1, _ROUNDS + 1):
            self.followers.stage = f"start {start}, round {number}"
            began = self.trial.values
            responses, moves = self._round(wide, polishing < _POLISHING_ROUNDS)
            was_wide = all(response.is_wide for response in responses.values())
            if not moves and was_wide:
                return Settled(self.trial, responses)
            wide = always_wide or not moves
            if not moves:
                history, extrapolation = [], _Anderson(extrapolation.failures)
                continue
            is_small = all(move.gain <= GAIN_TOLERANCE for move in moves)
            polishing += is_small
            history.append((began, moves))
            if known := self._known_cycle():
                return known
            if not is_small and (cycle := self._cycle(history)):
                if always_wide or was_wide:
                    return Unsettled(cycle, True)
                history, wide, always_wide = [], True, True
            elif number == _ROUNDS // 2:
                history, wide, always_wide = history[-1:] * was_wide, True, True
            elif (guess := extrapolation.after(began / size, self.trial.values / size)) is not None:
                values = (guess * size).clip(self.choices.lower, self.choices.upper)
                if trial := self.followers.solved(values, self.trial):
                    self.trial, history = trial, []
            last = moves
        return Unsettled([move for _, moves in history[-3:] for move in moves] or last, False)

    def _round(self, wide: bool, polishing: bool) -> tuple[dict[str, Response], list[Move]]:
        responses, moves = {}, []
        for leader, payoff in self.responder.payoffs.items():
            old = self.trial
            response = responses[leader] = self.responder.respond(leader, old, wide)
            value = response.trial.value(payoff)
            gain = (value - old.value(payoff)) / payoff.size(value)
            distance = self._distance(response.trial.values, old.values)
            if gain > GAIN_TOLERANCE or (polishing and distance > _STILL):
                self.trial = response.trial
                moves.append(Move(leader, old.values, self.trial.values, gain))
        return responses, moves

    def _cycle(self, history: list[tuple[Array, list[Move]]]) -> list[Move]:
        """The moves since the choices were last where they are now."""
        moves: list[Move] = []
        for began, own in reversed(history):
            moves = own + moves
            if self._is_back_at(began, moves):
                return moves
        return []

    def _known_cycle(self) -> Unsettled | None:
        """One that an earlier start ran into, and this one has now joined."""
        for failure in self.failures:
            if failure.is_cycle and any(
                self._is_back_at(move.after, failure.moves) for move in failure.moves
            ):
                return failure
        return None

    def _is_back_at(self, values: Array, moves: list[Move]) -> bool:
        longest = max(self._distance(move.before, move.after) for move in moves)
        return self._distance(self.trial.values, values) <= _REPEATS * longest

    def _distance(self, values: Array, others: Array) -> float:
        return float(np.abs((values - others) / self.choices.size).max())

    def _failure(self) -> str:
        shown = min(self.failures, key=lambda failure: (not failure.is_cycle, len(failure.moves)))
        lines = []
        for move in shown.moves[:_MOVES_SHOWN]:
            own = self.choices.of_leader[move.leader]
            if np.array_equal(move.before, move.after):
                lines.append(f"  {move.leader} wants another of the followers' ties")
            else:
                lines.append(f"  {move.leader} moves to {self.choices.words(move.after, own)}")
        if len(shown.moves) > _MOVES_SHOWN:
            lines.append(f"  and {len(shown.moves) - _MOVES_SHOWN} more moves")
        how = "go round in a cycle" if shown.is_cycle else f"had not settled after {_ROUNDS} rounds"
        return "\n".join(
            [
                f"the leaders' best responses did not settle from any of {len(self.failures)} starts. From "
                f"{self.choices.words(shown.moves[0].before)} they {how}:",
                *lines,
                "The game may have no equilibrium in pure strategies. Narrower bounds, or fewer leaders, "
                "may give it one.",
            ]
        )


class _Anderson:
    """Where a round would change nothing, if it is affine in the choices as far back as is remembered."""

    def __init__(self, failures: int = 0) -> None:
        self.rounds: list[tuple[Array, Array]] = []  # where each ended, and how far it moved
        self.failures, self.was_used = failures, False

    def after(self, began: Array, ended: Array) -> Array | None:
        move = ended - began
        if self.was_used and np.linalg.norm(move) >= np.linalg.norm(self.rounds[-1][1]):
            self.failures, self.rounds = self.failures + 1, []
        self.rounds = [*self.rounds[-min(_MEMORY, len(move) - 1) :], (ended, move)]
        self.was_used = len(self.rounds) > 1 and self.failures < _FAILED_EXTRAPOLATIONS
        if not self.was_used:
            return None
        ends, moves = (np.diff(rows, axis=0).T for rows in zip(*self.rounds))
        return ended - ends @ np.linalg.lstsq(moves, move, rcond=_STILL)[0]
