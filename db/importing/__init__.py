"""Reading cyclers' files, recognised by their content."""

from db.importing.measurements import ImportOptions, Measurements, Sign
from db.importing.profiles import Recording, read_profile
from db.importing.reader import read_table

__all__ = ["ImportOptions", "Measurements", "Recording", "Sign", "read_profile", "read_table"]
