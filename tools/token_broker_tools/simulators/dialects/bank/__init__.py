"""A Berlin Group bank of any dialect. `rules` says which; the other modules each hold a request to one part of it."""
