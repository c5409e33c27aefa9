"""Reading and checking users' tables."""

from .numbers import with_numbers
from .reader import Table, read_and_warn, read_table
from .records import Records, group_rows
from .schema import SEXES, Column, Schema, TableField
from .text import decode_text, read_bytes
