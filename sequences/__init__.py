"""Test sequences: their steps, grammar and built-ins."""

from sequences.builtins import build
from sequences.cell import CellSpec
from sequences.errors import SequenceError
from sequences.loading import from_document
from sequences.steps import Sequence

__all__ = ["CellSpec", "Sequence", "SequenceError", "build", "from_document"]
