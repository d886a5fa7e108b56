"""Simulated instruments, which speak the wire protocols of the real ones, around simulated cells."""
