"""Choice among variants of the model, within the fitting days."""

from __future__ import annotations

import pandas as pd

from australia.fitting import Effort, fit, predict
from australia.model import Model, Variant
from australia.scoring import baselines, errors
from australia.source import FITTING_DAYS, Record

HELD_OUT = (range(1, 6), range(6, 11), range(11, 16))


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
