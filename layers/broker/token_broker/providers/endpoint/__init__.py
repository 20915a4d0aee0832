"""The operator's own servers. Delivery is in token_broker.events, since the relay needs their settings too."""
