"""MATPOWER's names for the columns of its tables."""

from __future__ import annotations

_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_GEN_CURVES = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_GEN_RESULTS = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_BRANCH_RESULTS = "PF QF PT QT MU_SF MU_ST"

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": f"{_GEN} {_GEN_CURVES} {_GEN_RESULTS}",
    "branch": f"{_BRANCH} ANGMIN ANGMAX {_BRANCH_RESULTS} MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}


def _numbered(names: str, order: str = "") -> dict[str, int]:
    numbers = {name: number for number, name in enumerate(names.split(), 1)}
    return {name: numbers[name] for name in (order or names).split()}


# What each idx_ function returns, in its order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | _numbered(COLUMNS["bus"]),
    "idx_gen": _numbered(COLUMNS["gen"], f"{_GEN} {_GEN_RESULTS} {_GEN_CURVES}"),
    "idx_brch": _numbered(
        COLUMNS["branch"], f"{_BRANCH} {_BRANCH_RESULTS} ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX"
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered(COLUMNS["gencost"]),
}
