"""Work that is due later, and its retries."""
