"""What can be proved of a game from its data: existence, concavity and uniqueness."""
