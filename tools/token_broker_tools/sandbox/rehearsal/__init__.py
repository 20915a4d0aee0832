"""A rehearsal: the operator's own broker.toml, with a simulator in place of each provider.

Each kind has a module of its own name here. `parts.KindModule` says what it holds.
"""
