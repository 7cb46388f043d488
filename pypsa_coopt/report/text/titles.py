"""What a reader calls our column names, cost terms and other keys."""

from pypsa_coopt.report.results import PLAN_TITLES

TITLES = {
    **PLAN_TITLES,
    "cooptimization_benefit": "Co-optimization benefit",
    "transmission_benefit_captured": "Benefit captured",
    "true_saving": "Saving over every hour",
    "a": "A",
    "b": "B",
    "full_hours": "Hours full",
    "saving_is": "The saving is",
    "fixed_om": "Fixed O&M",
    "variable_om": "Variable O&M",
    "in_service_year": "In service",
    "built_mw": "Built",
    "built_mwh": "Energy",
    "relative_gap": "Proven gap",
    "need_year": "Needed in",
    "benefit_error": "Standard error",
    "out_held": "Taken out alone",
    "out_replanned": "And planned again",
    "without_cost": "Its cost without",
    "with_cost": "Its cost with",
    "order_1920": "Benefit in Order 1920",
    "generation_capital": "Generation capital avoided",
    "emissions_and_policy": "Emissions and policy costs",
    "outage_congestion": "Congestion during outages",
    "plant_failures": "Lost load when plants fail",
    "peak_losses": "Losses at the peak",
    "curtailed_share": "Share curtailed",
}


def title_of(key: str) -> str:
    return TITLES.get(key) or key.replace("_", " ").capitalize()
