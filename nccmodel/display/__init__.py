"""Results as text and HTML tables."""
