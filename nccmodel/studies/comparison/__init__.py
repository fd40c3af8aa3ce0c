"""Results side by side: the tables, the measures of market power, ranges over scenarios, and their words."""
