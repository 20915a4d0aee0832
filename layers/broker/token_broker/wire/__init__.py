"""HTTP, TLS and JSON towards providers."""
