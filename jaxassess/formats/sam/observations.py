"""SAM's fleets: the catch, and then the surveys."""

import re
from dataclasses import replace

import numpy as np

from ...errors import Findings
from ...parameters import Estimate, Real
from ...state_space import AggregateIndex, CatchAtAge, LogObservation, SurveyAtAge
from ...state_space.observations import OBSERVATION_SD
from ...state_space.processes import LEAST_SD
from ...tables import Records
from ...tables.lowestoft import LowestoftTable
from .components import SamSds
from .configuration import Configuration
from .keys import in_blocks, logged, positive
from .processes import fished_ages

_MEASURES = {0: "ssb", 1: "catch", 2: "fishable", 5: "biomass", 6: "numbers", 10: "fbar"}
_TAKEN = ("catch", "numbers", "fishing", "priors", "laplace", "initial_log_n", "initial_log_f")


def names_of(fleets: list[LowestoftTable]) -> list[str]:
    """As keys of a model file, and distinct."""
    names = ["catch"]
    for number, table in enumerate(fleets[1:], 2):
        name = re.sub(r"\W+", "_", table.survey).strip("_")[:50]
        names.append(f"{name}_{number}".lstrip("_") if name in ("", *names, *_TAKEN) else name)
    return names


def plus_groups(configuration: Configuration, fleets: list[LowestoftTable]) -> list[bool]:
    flags = configuration.codes("maxAgePlusGroup", (0, 1), len(fleets), 1)
    oldest = max(each.ages[-1] for each in fleets if each.ages)
    return [bool(flag) for flag in flags] + [oldest in (each.ages or ()) for each in fleets[len(flags) :]]


def _fished_part(table: LowestoftTable, configuration: Configuration, findings: Findings) -> LowestoftTable:
    """SAM discards the catches of the ages that have no F."""
    ages = np.array(table.ages)
    is_fished = np.isin(ages, np.concatenate(fished_ages(configuration)))
    if not is_fished.any():
        configuration.refuse("keyLogFsta", "none of the catch's ages has a state. Correct it.")
    if len(lost := ages[~is_fished & (table.values > 0).any(0)]):
        findings.note(
            f"{table.file}: the catches at age {', '.join(map(str, lost))} are not used, as it has no F."
        )
    first, last = np.flatnonzero(is_fished)[[0, -1]]
    values = np.where(is_fished, table.values, np.nan)[:, first : last + 1]
    return replace(table, ages=range(ages[first], ages[last] + 1), values=values)


class _Fleet:
    def __init__(self, number: int, name: str, table: LowestoftTable, configuration: Configuration) -> None:
        self.number, self.name, self.table, self.configuration = number, name, table, configuration
        self.ages = table.ages or range(1)

    def indices(self, key: str) -> dict[int, int]:
        """By age. An index of biomass has the first column's."""
        row = self.configuration.by_age(key, self.number)
        return {age: row[age if self.table.ages else self.configuration.ages[0]] for age in self.ages}

    def data(self) -> Records:
        columns = self.table.long()
        lines, is_given = columns.pop("line"), columns["value"] > 0
        notes = [
            f"{self.table.file}: {np.sum(~is_given):,} cells of {self.name} are zero, negative or NA, so missing."
        ]
        columns["value"] = np.where(is_given, columns["value"], np.nan)
        return Records(columns, self.table.file, lines, notes * (not is_given.all()))

    def _extra_sds(self) -> dict[str, dict[str, Real]]:
        extra: dict[str, dict[str, Real]] = {}
        for fleet, year, age, index in self.configuration.matrix("keyXtraSd", None, 4).tolist():
            is_own = fleet == self.number + 1
            if is_own and year in self.table.years and age in (self.table.ages or (-1,)) and index >= 0:
                extra.setdefault(str(year), {})[str(max(age, 0))] = positive("XtraSd", 1, 0.01)(index)
            elif is_own or not 1 <= fleet <= self.configuration.fleets:
                self.configuration.refuse(
                    "keyXtraSd", f"its row {fleet} {year} {age} {index} is of no observation."
                )
        return extra

    def sd(self) -> Real:
        indices, is_given = self.indices("keyVarObs"), self.table.values > 0
        if any(index < 0 and seen for index, seen in zip(indices.values(), is_given.sum(0), strict=True)):
            self.configuration.refuse(
                "keyVarObs", f"{self.name} has data at an age without an index. Give it one."
            )
        links = self.indices("predVarObsLink") if self.table.ages else {}
        power = {str(age): positive("predVarPower", 1)(index) for age, index in links.items() if index >= 0}
        # Under a link the index is of a scale of the variance, which may be very small.
        sd = in_blocks(indices, positive("SdLogObs", OBSERVATION_SD, 0.0 if power else LEAST_SD))
        extra = self._extra_sds()
        if not (power or extra):
            return sd
        typical = np.log(self.table.values[is_given]).mean()
        missing = Estimate(typical, name=f"missing_{self.name}", random=True) if power else None
        return SamSds(sd, power=power or None, extra=extra or None, missing=missing)

    def correlation(self) -> dict[str, Real]:
        configuration, ages = self.configuration, self.ages
        form = configuration.words("obsCorStruct", configuration.fleets)[self.number]
        if form not in ("ID", "AR", "US"):
            configuration.refuse("obsCorStruct", f"{form} is not supported. Use ID, AR or US.")
        if form == "ID" or len(ages) == 1:
            return {}
        if form == "US":
            pairs = np.zeros(len(ages) * (len(ages) - 1) // 2)
            values = Estimate(pairs, -10, 10, name=f"sigmaObsParUS_{self.name}")
            return {"correlation": values, "correlation_form": "unstructured"}
        gaps = configuration.matrix("keyCorObs", configuration.fleets, len(configuration.ages) - 1)[
            self.number
        ]
        indices = {age: int(gaps[age - configuration.ages[0]]) for age in ages[:-1]}
        if min(indices.values()) < 0:
            configuration.refuse(
                "keyCorObs", f"{self.name} is AR, so each gap between its ages needs an index."
            )
        start = 0.5 ** np.exp(0.05)
        return {
            "correlation": in_blocks(indices, lambda index: Estimate(start, 0, 1, name=f"CorObs_{index}"))
        }

    def _scaling(self) -> dict[str, Real] | None:
        configuration = self.configuration
        if not (count := configuration.vector("noScaledYears", 1)[0]):
            return None
        years, keys = configuration.vector("keyScaledYears", count), configuration.ages
        if len(set(years)) < count or not set(years) <= set(self.table.years):
            configuration.refuse("keyScaledYears", "must be years of the catch, each once. Correct it.")
        rows = configuration.matrix("keyParScaledYA", count, len(keys)).tolist()
        return {
            str(year): in_blocks({age: row[age - keys[0]] for age in self.ages}, logged("logScale"))
            for year, row in zip(years, rows, strict=True)
        }

    def observation(self, plus_group: bool) -> LogObservation:
        if self.number == 0:
            return CatchAtAge(self.data(), sd=self.sd(), scaling=self._scaling(), **self.correlation())
        fields = {
            "sd": self.sd(),
            "catchability": in_blocks(self.indices("keyLogFpar"), logged("logFpar")),
            "power": in_blocks(self.indices("keyQpow"), positive("Qpow", 1)),
        }
        if self.table.ages:
            return SurveyAtAge(
                self.data(), time=self.table.time, plus_group=plus_group, **fields, **self.correlation()
            )
        code = self.configuration.vector("keyBiomassTreat", self.configuration.fleets)[self.number]
        if code not in _MEASURES:
            self.configuration.refuse(
                "keyBiomassTreat", f"{code} is not supported. Use one of 0, 1, 2, 5, 6 and 10."
            )
        fields["power"] = fields["power"] if code in (0, 2) else 1.0
        time = self.table.time if code in (5, 6) else 0.0
        return AggregateIndex(self.data(), _MEASURES[code], time=time, **fields)  # type: ignore[arg-type]


def observations(
    fleets: list[LowestoftTable], configuration: Configuration, findings: Findings
) -> dict[str, LogObservation]:
    flags, found = plus_groups(configuration, fleets), {}
    for number, (name, table) in enumerate(zip(names_of(fleets), fleets, strict=True)):
        if number and not (table.values > 0).any():
            findings.note(f"{table.file}: {table.survey} has no value above zero, so it is left out.")
            continue
        with findings.collecting():
            table = table if number else _fished_part(table, configuration, findings)
            found[name] = _Fleet(number, name, table, configuration).observation(flags[number])
    return found
