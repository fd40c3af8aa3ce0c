"""What the user states: a network, its checks, and its variants."""
