"""The parts of the Australian study, which australia_nem.py runs."""
