"""Measurements that the docs quote, each a script of its own."""
