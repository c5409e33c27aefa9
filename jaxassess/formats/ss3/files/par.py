"""ss3.par, whose values replace those of the control file. It is read by its labels."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ....errors import InputError, require
from ....tables import decode_text, read_bytes
from ...refusals import place_of
from .control import Cell, Control
from .parameters import Parameter, in_par_order

_LABEL = re.compile(r"#\s*(\w+)(\[\d+\])?:")
_SPELLINGS = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
_WITHOUT_EFFECT = ("dummy_parm", "checksum999", "Fcast_impl_error")


class ParFile:
    """Each group's values are taken once, and must be as many as the model has."""

    def __init__(self, path: Path) -> None:
        self.name, label = path.name, ""
        self._groups: dict[str, list[float]] = defaultdict(list)
        for number, line in enumerate(decode_text(read_bytes(path), path).splitlines(), 1):
            if found := _LABEL.match(line):
                label = _SPELLINGS.get(found[1], found[1])
            try:
                values = [float(word) for word in line.partition("#")[0].split()]
            except ValueError:
                values = [np.nan]
            require(
                np.isfinite(values).all() and (label or not values),
                f"{place_of(path.name, number)}: a par file has numbers under labels such as '# MGparm[1]:'. Give "
                "the ss3.par that SS3 wrote.",
            )
            self._groups[label] += values

    def take(self, label: str, count: int) -> list[float]:
        values = self._groups.pop(label, [])
        require(
            len(values) == count,
            f"{self.name}: it has {len(values)} values of {label}, and the model has {count}. Give the par file of "
            "this control file.",
        )
        return values

    def count(self, label: str) -> int:
        return len(self._groups[label])

    def take_all(self, label: str) -> list[float]:
        return self._groups.pop(label, [])

    def finish(self) -> None:
        if left := [
            label for label, values in self._groups.items() if values and label not in _WITHOUT_EFFECT
        ]:
            raise InputError(
                f"{self.name}: the model has no {left[0]}. Give the par file of this control file."
            )


def groups_of(control: Control) -> dict[str, list[Parameter]]:
    """Every parameter that has a line, by the label of its group in a par file."""
    biology, selectivity = control.biology, control.selectivity
    surfaces = [each for surface in selectivity.surfaces for each in (*surface.sds, *surface.correlations)]
    return {
        "MGparm": [*in_par_order(biology.lines), *biology.seasonal_lines],
        "SRparm": in_par_order(control.recruitment),
        "recdev_cycle_parm": control.cycles,
        "init_F": list(control.initial_rates.values()),
        "Q_parm": in_par_order(control.catchability_lines),
        "selparm": [*in_par_order(selectivity.lines), *surfaces],
        "TG_parm": [each for group in control.tag_parameters.values() for each in group],
    }


def apply_par_file(path: Path, control: Control, catches: list[Cell], fitted_catches: list[Cell]) -> None:
    """Under F method 4 it may have an F for all the `catches`, and not just for those whose F is a parameter."""
    file, groups = ParFile(path), groups_of(control)
    for label, parameters in groups.items():
        for parameter, value in zip(parameters, file.take(label, len(parameters)), strict=True):
            parameter.value = value
    early, main = control.early_years, control.main_years if control.deviation_option else range(0)
    deviations = [*file.take("recdev_early", len(early)), *file.take("recdev", len(main))]
    control.deviations = dict(zip([*early, *main], deviations, strict=True))
    control.deviations |= dict(enumerate(file.take_all("Fcast_recruitments"), control.main_years.stop))
    cells = catches if control.f_method == 4 and file.count("F_rate") == len(catches) else fitted_catches
    control.fishing_rates = dict(zip(cells, file.take("F_rate", len(cells)), strict=True))
    varying = [each.deviations for parameters in groups.values() for each in parameters]
    varying += [surface.deviations for surface in control.selectivity.surfaces]
    values = iter(file.take("parm_dev", sum(each.size for each in varying)))
    for each in varying:
        each.flat[:] = [next(values) for _ in range(each.size)]
    file.finish()
