"""Who sells, earns and pays what at a point."""
