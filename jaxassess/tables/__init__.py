"""Reading and checking users' tables."""

from .grid import decode_text, read_bytes
from .reader import read_table
from .records import Records, group_rows
from .schema import SEXES, Column, Schema
