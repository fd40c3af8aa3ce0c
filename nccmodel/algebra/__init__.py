"""Linear algebra on a compiled game: Newton systems, active-set steps and multipliers."""
