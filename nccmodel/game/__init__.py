"""What the user states: curves, costs, the network, and its validation."""
