"""What an import has to say: its refusals, and the options that SS3's own results have not confirmed."""

from collections.abc import Collection

from ...errors import Findings
from .files import Option


class Refusals:
    """Translators go on after a refusal, with any stand-in, so that all are reported at once."""

    def __init__(self) -> None:
        self.findings = Findings()
        self.unconfirmed_options: dict[str, None] = {}

    def add(self, place: str, why: str) -> None:
        if (problem := f"{place}: {why}") not in self.findings.problems:
            self.findings.error(problem)

    def unless(self, option: Option, supported: Collection[int], unconfirmed: Collection[int] = ()) -> bool:
        """Refuse an option that is in neither list, and say whether it is in one."""
        if option in unconfirmed:
            self.unconfirmed(f"{option} as {option.what}")
        elif option not in supported:
            known = ", ".join(map(str, sorted({*supported, *unconfirmed})))
            self.add(option.place, f"{option} is not supported as {option.what}. Use {known}.")
            return False
        return True

    def unconfirmed(self, option: str) -> None:
        self.unconfirmed_options[option] = None

    def note(self, message: str) -> None:
        self.findings.note(message)
