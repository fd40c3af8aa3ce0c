"""What becomes of each input attribute of PyPSA's components.

An attribute that is in neither table must have its default value, or the network is refused. So one that a
later PyPSA adds is never dropped in silence.
"""

_COST = "capital_cost overnight_cost discount_rate lifetime fom_cost"
_RAMPS = "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down p_init"
_DISPATCH = f"p_min_pu p_max_pu p_set marginal_cost marginal_cost_quadratic efficiency {_RAMPS}"
_IMPEDANCE = "bus0 bus1 type x r g b num_parallel s_max_pu"


def _sized(size: str) -> str:
    return f"active {size} {size}_extendable {size}_min {size}_max {size}_set {size}_mod {_COST}"


# These are carried over, or refused by the code that reads them.
READ = {
    "Bus": "v_nom carrier x y",
    "Load": "active bus p_set sign",
    "Generator": f"{_sized('p_nom')} {_DISPATCH} bus sign carrier e_sum_min e_sum_max",
    "Link": f"{_sized('p_nom')} {_DISPATCH} bus0 bus1",
    "Line": f"{_sized('s_nom')} {_IMPEDANCE} length",
    "Transformer": f"{_sized('s_nom')} {_IMPEDANCE} model tap_ratio tap_position phase_shift",
    "StorageUnit": f"{_sized('p_nom')} bus p_min_pu p_max_pu max_hours marginal_cost efficiency_store "
    "efficiency_dispatch standing_loss inflow state_of_charge_initial cyclic_state_of_charge",
    "Store": f"{_sized('e_nom')} bus e_min_pu e_max_pu marginal_cost standing_loss e_initial e_cyclic",
    "GlobalConstraint": "type carrier_attribute sense constant",
}

# PyPSA's optimisation reads none of these, or only together with something that is refused.
WITHOUT_EFFECT = (
    "name type carrier unit location length terrain_factor weight "  # descriptions
    "control q_set v_mag_pu_set v_mag_pu_min v_mag_pu_max v_ang_min tap_side "  # for AC power flow
    "start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time "  # with committable
    "up_time_before down_time_before "
    "maintenance_duration maintenance_pu maintenance_events "  # with maintainable
    "cyclic_delay "  # with delay
    "build_year e_initial_per_period e_cyclic_per_period "  # with investment periods
    "state_of_charge_initial_per_period cyclic_state_of_charge_per_period"
)
COMPONENTS_WITHOUT_EFFECT = (
    "Carrier",
    "LineType",
    "TransformerType",
    "Shape",
    "SubNetwork",
    "ShuntImpedance",
)
