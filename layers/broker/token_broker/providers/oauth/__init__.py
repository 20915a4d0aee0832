"""Any provider that follows OAuth 2.0 or OpenID Connect."""
