"""Games in two stages: leaders choose first, each foreseeing the equilibrium that follows."""
