"""Components to and from plain data, and versioned, atomic files."""

from .codec import Stored, decode, encode
from .files import atomic, write_csv, write_json
from .model_file import read_model, write_model
from .results import dump_model, read_result, write_result
