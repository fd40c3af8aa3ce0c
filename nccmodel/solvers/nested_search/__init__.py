"""The paper's nested binary search, in real numbers and in whole units."""
