"""Opening Lowestoft files with SAM's configuration. What cannot be carried over is refused, never approximated."""

from .folder import find_catch_file
from .importer import import_sam
