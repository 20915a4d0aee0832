"""One verifier for each way of signing a webhook.

A verifier is a pure function. It gets the request and the keys, of which any may have signed. It gives the events
that the request holds, or raises `invalid_signature`.
"""
