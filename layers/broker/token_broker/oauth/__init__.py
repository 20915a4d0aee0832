"""The OAuth 2.0 and OpenID Connect client that every kind uses, with one module for each specification."""
