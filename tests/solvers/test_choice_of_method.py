"""Which method runs, and what diagnose says of a game."""

from random_games import family
from support import (
    duopoly,
    market,
)

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


def test_auto_chooses_by_form_and_size():
    chosen = [ncc.solve(ncc.example(name)).method for name in ("paper-1", "paper-3", "europe-gas")]
    assert chosen == ["binary_search", "potential", "path_following"]
    assert ncc.solve(ncc.Network.from_tables(**family("dense", 40, curved=True))).method == "path_following"
    assert ncc.solve(ncc.Network.from_tables(**family("local", 2000))).method == "newton"
    assert ncc.solve(duopoly(), solver="ipopt").method == "potential"
    assert ncc.solve(ncc.example("five-firms"), solver="ipopt").method == "complementarity"


def test_diagnose():
    linear = ncc.diagnose(ncc.example("paper-3"))
    assert linear.potential_game and linear.monotone and linear.unique
    assert "firm 'A'" in linear.refusals["binary_search"]
    quartic = ncc.diagnose(market("100 - D^4", *[1] * 10))
    assert not (quartic.potential_game or quartic.monotone or quartic.unique)
    assert "not guaranteed" in repr(quartic)
    assert ncc.diagnose(ncc.example("five-firms")).unique
    assert not ncc.diagnose(market(LinearPrice(100, 1), 10, 10, conduct=0)).unique
    assert ncc.diagnose(market(LinearPrice(100, 1), Cost(quadratic=1), 10, conduct=0)).unique
