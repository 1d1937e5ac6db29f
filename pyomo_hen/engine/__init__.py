"""The fast search on arrays: annealer, relaxation, tree and transport bound."""
