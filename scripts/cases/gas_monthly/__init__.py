"""The parts of the study europe-gas-monthly, which ../europe_gas_monthly.py runs."""
