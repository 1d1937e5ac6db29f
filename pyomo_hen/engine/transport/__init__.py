"""A lower bound that needs no stages: docs/transport-bound.md."""

from pyomo_hen.engine.transport.bound import TransportBound, warm_transport

__all__ = ["TransportBound", "warm_transport"]
