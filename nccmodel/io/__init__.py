"""Case files, result files and MATPOWER."""
