"""What can be made to go wrong with a simulated instrument."""

from enum import Enum


class Fault(Enum):
    TIMEOUT = "replies are lost, though commands are obeyed"
    LATE = "a reply comes after the host has given up"
    GARBLED = "a byte of a reply is corrupted"
    DROPPED = "a command without a reply is ignored"
    DISCONNECT = "the connection breaks, and new ones are refused"
    STUCK = "readings repeat their last value"
    OVERFLOW = "readings are 9.9E37"
    LOST_SENSE = "the voltage leads come off"
    PANEL_OFF = "somebody switches the outputs off"
    ALARM = "a chamber raises its alarm"


LINK_FAULTS = (Fault.TIMEOUT, Fault.LATE, Fault.GARBLED, Fault.DROPPED, Fault.DISCONNECT)
