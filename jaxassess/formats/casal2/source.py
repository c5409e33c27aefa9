"""What the translation starts from: a Casal2 model's blocks, or a CASAL model restated in them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from .syntax import Block


@dataclass
class Source:
    """Blocks in Casal2's terms, and what they cannot say.

    Attributes:
        path: The entry file.
        notes: Warnings for the user, from reading the files.
        problems: Refusals so far. They are reported together with those of the translation.
        geometric: Numbers part-way through mortality are N0^(1-p) N1^p, which is an option in CASAL.
        msy: The files ask for deterministic yields.
    """

    path: Path
    blocks: list[Block]
    program: Literal["Casal2", "CASAL"] = "Casal2"
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    geometric: bool = False
    msy: bool = False
