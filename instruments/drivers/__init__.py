"""One base class for each role, and one module for each family of models."""
