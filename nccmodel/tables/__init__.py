"""Tables of typed columns, read from what people type, and the faults found in them."""
