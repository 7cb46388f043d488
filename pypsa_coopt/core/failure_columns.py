"""The columns that say how an asset fails, for cases and networks alike."""

RATE, REPAIR, UNIT, PROFILE = "forced_outage_rate", "repair_hours", "unit_mw", "outage_profile"
DERATED = "profile_includes_outages"
NO_REPAIR = f"needs a {REPAIR} above 0, on the row or its technology"
NO_UNIT = "must be above 0 MW, or blank if the whole row fails at once"
