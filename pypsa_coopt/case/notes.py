"""The list of what a conversion could not carry over, or had to assume."""

import warnings
from collections.abc import Iterable

from pypsa_coopt.case.findings import shown
from pypsa_coopt.errors import InputWarning

META_KEY = "import_notes"
_NAMES_SHOWN = 8


KEPT_UNITS = "These units are out of service, and are kept at their full size"


class Notes(list[str]):
    """One sentence for each kind of loss."""

    def about(self, names: Iterable[object], text: str) -> None:
        """Add `text` with the names that it concerns, if there are any."""
        if listed := list(dict.fromkeys(names)):
            more = f" and {len(listed) - _NAMES_SHOWN:,} more" if len(listed) > _NAMES_SHOWN else ""
            self.append(f"{text}: {', '.join(map(shown, listed[:_NAMES_SHOWN]))}{more}.")

    def warn(self) -> None:
        for note in self:
            warnings.warn(note, InputWarning, stacklevel=3)


def unique_names(wanted: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with ` (2)`, ` (3)` and so on after any that is in use."""
    wanted, used = list(wanted), set(taken)
    reserved, names = set(wanted), []
    last_number: dict[str, int] = {}
    for base in wanted:
        name = base
        while name in used or (name != base and name in reserved):
            last_number[base] = last_number.get(base, 1) + 1
            name = f"{base} ({last_number[base]})"
        used.add(name)
        names.append(name)
    return names
