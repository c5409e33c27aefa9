"""Opening Stock Synthesis 3.30 models. What cannot be carried over is refused, never approximated in silence."""

from .files import find_starter_file
from .importer import import_ss3
