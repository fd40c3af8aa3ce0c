"""The verdict on a point, and the independent check of each firm's best response."""
