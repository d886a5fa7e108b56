"""Drivers and simulators. What is public is what a driver of your own needs."""

from lazy_loader import attach_stub

__all__ = [
    "BenchFileError",
    "Bidirectional",
    "ChamberDriver",
    "Choice",
    "InstrumentError",
    "InstrumentFault",
    "Load",
    "MeterDriver",
    "Number",
    "Ratings",
    "Supply",
    "Switch",
    "Wire",
]

# The stub beside this file says where each name lives. Loading on first use keeps commands quick to start.
__getattr__, __dir__, _ = attach_stub(__name__, __file__)
