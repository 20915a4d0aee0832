"""The ways in which a user can approve something at a bank. `opening` chooses among them."""
