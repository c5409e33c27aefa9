"""Future catches and recruitment, and the yields that the output file asks for."""

from .frame import Frame
from .recruitment import years_to_enter
from .restatement import Restatement, Slot, Value
from .syntax import Command

_CATCH_KEYS = ("future_years", "future_catches", "future_constant_catches")
_RECRUITMENT_KEYS = ("sigma_r", "rho", "year_range")


def future_catches(frame: Frame, command: Command) -> None:
    restated, cycle, _, _ = frame
    future = range(cycle.years[-1] + 1, cycle.final_year + 1)
    catches: dict[int, float] = {}
    if future and "future_catches" in command:
        years: list[int] = command.integers("future_years")
        catches = dict(zip(years, command.sized("future_catches", len(years)), strict=True))
    elif future and "future_constant_catches" in command:
        catches = dict.fromkeys(future, command.number("future_constant_catches"))
    restated.ignore(command, *_CATCH_KEYS, "future_constant_exploitation")
    if catches and command in restated.processes:
        restated.add(
            "project",
            f"future_{command.label}",
            command,
            type="constant",
            parameter=Slot(restated.processes[command], f"method_{command.label}").address(),
            years=future,
            values=[catches.get(year, 0.0) for year in future],
        )


def _draws(frame: Frame, command: Command, method: str, first_random: int) -> dict[str, Value]:
    if method == "none":
        return {"type": "constant", "values": 1}
    if method == "lognormal":
        return {"type": "lognormal", "mean": 0, "sigma": command.number("sigma_r")}
    lag, years = years_to_enter(frame), frame.cycle.years
    first, last = years[0], min(first_random - 1, years[-1])
    if "year_range" in command:
        first, last = (int(year) + lag for year in command.sized("year_range", 2))
    kind = "empirical_sampling" if method == "empirical" else "lognormal_empirical"
    return {"type": kind, "start_year": first, "final_year": last}


def future_recruitment(frame: Frame, command: Command) -> None:
    restated, cycle, _, _ = frame
    setting = restated.commands.optional("randomisation_method")
    if setting and cycle.final_year > cycle.years[-1] and command in restated.processes:
        method = setting.choice(
            "randomisation_method", ("lognormal", "lognormal-empirical", "empirical", "none")
        )
        lag = years_to_enter(frame)
        spawned = restated.commands.setting("first_random_year").integer(
            "first_random_year", cycle.years[-1] + 1 - lag
        )
        first = max(spawned + lag, cycle.years[0])
        if method.startswith("lognormal") and command.number("rho", 0.0) != 0:
            restated.assume(command, "`rho` is not carried over: projected year classes are independent.")
        # CASAL asks for sigma_r only when it projects, so a model that is only fitted may lack it.
        if first <= cycle.final_year and (method != "lognormal" or "sigma_r" in command):
            restated.add(
                "project",
                f"future_{restated.processes[command].label}",
                setting,
                parameter=Slot(restated.processes[command], "recruitment_multipliers").address(),
                years=range(first, cycle.final_year + 1),
                **_draws(frame, command, method, first),
            )
    restated.ignore(command, *_RECRUITMENT_KEYS)


def asks_for_msy(restated: Restatement, output: list[Command]) -> bool:
    """Nothing in the output file changes the fit, so the rest of it is only listed."""
    restated.without_effect += [f"@{command.kind} in the output file" for command in output]
    return any(
        command.kind == "per_recruit"
        or (command.kind == "deterministic_msy" and command.flag("do_msy", True))
        for command in output
    )
