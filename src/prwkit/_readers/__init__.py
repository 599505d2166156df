"""Users' files as measures: tables, arrays and documents. docs/files.md states the rules."""

from ._delimited import Format
from ._measures import Choice, Sample, read_samples

__all__ = ["Choice", "Format", "Sample", "read_samples"]
