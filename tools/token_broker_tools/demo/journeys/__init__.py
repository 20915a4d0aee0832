"""The demo's journeys. Each step is checked, and what it prints is what came back.

A kind's module here has the kind's name, and lists its `JOURNEYS`. A journey's docstring is its heading.
"""

from token_broker_tools.demo.journeys.play import Demo

__all__ = ["Demo"]
