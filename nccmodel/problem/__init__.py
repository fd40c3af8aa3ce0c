"""A game as arrays: F(x) + A'y complementary to bounds on x, with A x = b."""
