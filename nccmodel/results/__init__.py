"""The one results object that every method returns."""
