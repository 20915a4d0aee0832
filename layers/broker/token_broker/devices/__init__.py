"""The phones that a user's calls are bound to. api/binding.py checks each call against them."""
