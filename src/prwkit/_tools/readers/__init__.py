"""Users' files as measures: tables, arrays and documents. docs/files.md states the rules."""

from .delimited import Format
from .measures import Sample, read_samples
from .selection import Choice

__all__ = ["Choice", "Format", "Sample", "read_samples"]
