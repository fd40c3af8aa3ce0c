"""Choice among variants of the model, within the fitting days."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from australia.fitting import Effort, fit, predict
from australia.market_files import FITTING_DAYS, Record
from australia.power_model import Model, Variant
from australia.scoring import baselines, errors

HELD_OUT = (range(1, 6), range(6, 11), range(11, 16))
FIRST = Variant()
SETTLED = replace(FIRST, conduct=None, water_value=True, anchor_by_time_of_day=True)
COMPETITIVE = replace(SETTLED, conduct=0)
VARIANTS = {
    "First model": FIRST,
    "First, with planning costs": replace(FIRST, fitted_costs=False),
    "First, with conduct 0": replace(FIRST, conduct=0),
    "First, with fitted conduct": replace(FIRST, conduct=None),
    "First, with a value of water and no budget": replace(FIRST, water_value=True, water_budget=False),
    "First, anchored by time of day": replace(FIRST, anchor_by_time_of_day=True),
    "First, with elasticity -0.03": replace(FIRST, elasticity=-0.03),
    "Settled model": SETTLED,
    "Settled, with conduct 0": COMPETITIVE,
    "Settled, without a water budget": replace(SETTLED, water_budget=False),
    "Settled, without outages": replace(SETTLED, outages=False),
    "Settled, without losses": replace(SETTLED, losses=False),
    "Settled, with elasticity -0.2": replace(SETTLED, elasticity=-0.2),
}


def held_out_errors(record: Record, variant: Variant, effort: Effort) -> pd.DataFrame:
    """Each five of the fitting days are predicted from the other ten, beside the baselines."""
    tables = []
    for days in HELD_OUT:
        known, unseen = record.days(set(FITTING_DAYS) - set(days)), record.days(days)
        model = Model(known, variant)
        network = model.network(unseen.given, fit(model, effort).values.to_dict())
        predictions = {"Model": predict(network, unseen.given), **baselines(known, unseen.given)}
        tables.append(errors(predictions, unseen.outcomes, record.blocks))
    return sum(tables) / len(tables)
