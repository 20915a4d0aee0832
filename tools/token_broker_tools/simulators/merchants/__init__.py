"""The payment providers whose merchant APIs the broker calls."""
