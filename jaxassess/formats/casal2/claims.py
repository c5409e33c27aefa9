"""What the blocks that name numbers say of each: that it is estimated, tied, transformed or varies by year."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import Findings
from . import transformations
from .addresses import Addresses, Cell
from .priors import FAMILIES, prior_terms, sized
from .syntax import Block


class Free(NamedTuple):
    """What an @estimate says of one number."""

    by: Block
    lower: float
    upper: float
    terms: np.ndarray  # Of its prior.

    @property
    def is_sampled(self) -> bool:
        return not (self.by.flag("mcmc_fixed", False) or self.by.flag("mcmc", False))


class Claims:
    """By the number that is named, each with the block that names it.

    Attributes:
        tied: The number that it follows.
        transformed: Its position among those that the block transforms.
        extra_priors: The additional priors on that number alone.
    """

    def __init__(self, addresses: Addresses, findings: Findings) -> None:
        self.addresses = addresses
        self.free: dict[Cell, Free] = {}
        self.tied: dict[Cell, tuple[Cell, Block]] = {}
        self.transformed: dict[Cell, tuple[int, Block]] = {}
        self.varying: dict[Cell, Block] = {}
        self.extra_priors: dict[Cell, list[Block]] = defaultdict(list)
        blocks = addresses.blocks
        for kind, read in (
            ("estimate", self._read_estimate),
            ("same", self._read_ties),
            ("parameter_transformation", self._read_transformation),
            ("time_varying", self._read_time_varying),
            ("additional_prior", self._read_additional_prior),
        ):
            for block in blocks.of(kind):
                with findings.collecting():
                    read(blocks.use(block))

    def _claim(self, block: Block, cells: Sequence[Cell]) -> None:
        for cell in cells:
            if cell in self.free or cell in self.tied or cell in self.transformed or cells.count(cell) > 1:
                block.refuse(
                    f"{self.addresses.text(cell)} is already estimated, tied or transformed. Name it once."
                )

    def _read_estimate(self, block: Block) -> None:
        cells = self.addresses.named(block, block.text("parameter"), "parameter")
        self._claim(block, cells)
        block.allow("estimation_phase")
        size = len(cells)
        # A simplex has one free value fewer than it restores, and its numbers may be given for either.
        if cells[0].key == "simplex":
            lower, upper = (np.resize(block.numbers(key), size) for key in ("lower_bound", "upper_bound"))
            terms = np.zeros((size, 0))
        else:
            lower, upper = (sized(block, key, size) for key in ("lower_bound", "upper_bound"))
            terms = prior_terms(block, size)
        for cell, own in zip(cells, zip(lower.tolist(), upper.tolist(), terms, strict=True), strict=True):
            self.free[cell] = Free(block, *own)
        block.read.update(("mcmc_fixed", "mcmc"))
        if block.words("same", []):
            self._read_ties(block)
        block.finished = cells[0].key != "simplex"

    def _read_ties(self, block: Block) -> None:
        leaders, followers = self.addresses.listed(block, "parameter"), self.addresses.listed(block, "same")
        if len(followers) % len(leaders):
            block.refuse(f"`same` names {len(followers)} values, to be paired with {len(leaders)}.", "same")
        pairs = zip(followers, leaders * (len(followers) // len(leaders)), strict=True)
        ties = {follower: (leader, block) for follower, leader in pairs if follower != leader}
        self._claim(block, list(ties))
        self.tied |= ties

    def _read_transformation(self, block: Block) -> None:
        cells = self.addresses.listed(block, "parameters")
        transformations.keys_of(block, len(cells))
        if block.type == "difference" and cells[0] in self.free:  # The first is estimated as it stands.
            cells = cells[1:]
        self._claim(block, cells)
        first = len(self.addresses.listed(block, "parameters")) - len(cells)
        self.transformed |= {cell: (position, block) for position, cell in enumerate(cells, first)}

    def _read_time_varying(self, block: Block) -> None:
        for cell in self.addresses.listed(block, "parameter"):
            can_vary = cell.block.kind in ("selectivity", "age_length", "length_weight", "catchability") or (
                cell.block.kind == "process" and cell.key in ("m", "proportions", "steepness")
            )
            if cell in self.varying or not can_vary:
                why = "is named by another @time_varying" if can_vary else "cannot vary by year"
                block.refuse(f"{self.addresses.text(cell)} {why}.", "parameter")
            self.varying[cell] = block

    def _read_additional_prior(self, block: Block) -> None:
        cells = self.addresses.listed(block, "parameter")
        if block.type in FAMILIES and len(cells) == 1:
            self.extra_priors[self._leader(cells[0])].append(block)

    def _leader(self, cell: Cell) -> Cell:
        return self.tied[cell][0] if cell in self.tied else cell
