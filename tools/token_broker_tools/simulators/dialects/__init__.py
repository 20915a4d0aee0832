"""Simulators that are told their dialect: each takes a table of rules, and refuses a request that breaks one."""
