"""Payment providers' merchant APIs, called by the operator's server with credentials that only the broker holds."""
