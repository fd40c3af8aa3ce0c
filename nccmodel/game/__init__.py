"""A checked network, with its names resolved to positions."""
