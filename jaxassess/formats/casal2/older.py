"""Blocks of Casal2's versions before 2022, restated as today's."""

from dataclasses import replace

from ...errors import Findings
from .syntax import Block, Blocks

PROCESSES = ("mortality", "recruitment", "ageing", "maturation")  # Each once had a kind of block to itself.
_TRANSFORMED = {
    "log": ("log",),
    "inverse": ("inverse",),
    "square_root": ("sqrt",),
    "sqrt": ("sqrt",),
    "log_sum": ("log_total", "total_proportion"),
    "average_difference": ("average", "difference"),
    "orthogonal": ("product", "quotient"),
}


def restate(blocks: Blocks, findings: Findings) -> None:
    for block in list(blocks.all):
        with findings.collecting():
            if block.kind in PROCESSES:
                _as_process(block)
            elif block.kind == "estimate_transformation":
                keys = (
                    ("theta_one", "theta_two")
                    if "theta_one" in block
                    else (block.spelling("estimate_label", "estimate"),)
                )
                estimates = [blocks.find("estimate", block.text(key), block, key) for key in keys]
                _transform(blocks, blocks.use(block), block.type, estimates)
                block.finished = True
            elif block.kind == "estimate" and "transformation" in block:
                _transform(blocks, block, block.text("transformation").lower(), [block])


def _as_process(block: Block) -> None:
    """`@mortality x` of type `event_biomass` is `@process x` of type `mortality_event_biomass`."""
    kind = block.type if block.type.startswith(block.kind) else f"{block.kind}_{block.type}".strip("_")
    block.shown, block.kind = str(block), "process"
    block.entries["type"] = ([kind], block.entries.get("type", ([], block.place))[1])


def _has_negligible_jacobian(kind: str, estimate: Block) -> bool:
    """For a logarithm these versions add 1/x to the objective, which is nothing to a biomass."""
    return kind == "log" and min(estimate.numbers("lower_bound"), default=0.0) >= 100


def _transform(blocks: Blocks, block: Block, kind: str, estimates: list[Block]) -> None:
    """Unless its bounds and priors are on the transformed values, a transformation only steers Casal2's search."""
    flagged = [block, *estimates]
    on_transformed = [each.flag("prior_applies_to_transform", False) for each in flagged]
    # Casal2 allows such a block only with one or the other, and its Jacobian is the default.
    by_default = block.kind == "estimate_transformation" and not any(on_transformed)
    stated = [each.flag("transform_with_jacobian", by_default and each is block) for each in flagged]
    if any(stated) and (any(on_transformed) or not _has_negligible_jacobian(kind, estimates[0])):
        block.refuse(
            "the Jacobians of these versions are not supported. Restate it as a @parameter_transformation.",
            "transform_with_jacobian",
        )
    if not any(on_transformed):
        block.allow("type" if block.kind != "estimate" else "transformation")
        return
    keys = _TRANSFORMED.get(kind, ())
    if len(keys) != len(estimates) or not (on_transformed[0] or all(on_transformed[1:])):
        block.refuse(
            f"the transformation '{kind}' of these estimates is not supported. Restate it as a "
            "@parameter_transformation."
        )
    label, place = block.label or f"transformation_{len(blocks.all)}", block.place
    entries = {"type": ([keys[0] if len(keys) == 1 else kind], place)}
    entries["parameters"] = ([each.text("parameter") for each in estimates], place)
    blocks.all.append(Block("parameter_transformation", label, place, entries, shown=str(block)))
    for key, estimate in zip(keys, estimates, strict=True):
        if "same" in estimate:  # It ties the restored value.
            tie = {"parameter": estimate.entries["parameter"], "same": estimate.entries.pop("same")}
            blocks.all.append(replace(estimate, kind="same", entries=tie, shown=str(estimate), read=set()))
        estimate.entries["parameter"] = ([f"parameter_transformation[{label}].{key}"], estimate.place)
