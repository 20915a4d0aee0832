"""A function's test of itself, under its own role, for `token-broker doctor`. Nothing else loads this package."""
