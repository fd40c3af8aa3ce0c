"""What the user states: a network, its checked form, and its variants."""
