"""Names of bidding zones, as the operators and their users write them."""

from __future__ import annotations

import re
import unicodedata

DEFAULT_AREA = "Spain"

_NAMES = {
    "es": "spain/espana/espanha/peninsula",
    "pt": "portugal",
    "fr": "france/francia",
    "de": "germany/alemania/de-lu/de_lu/de-at-lu/10y1001a1001a82h",
    "it": "italy/italia",
    "be": "belgium/belgica",
    "nl": "netherlands/paises bajos",
    "gb": "united kingdom/reino unido/uk",
    "at": "austria",
    "ch": "switzerland",
    "cz": "czechia",
    "fi": "finland",
    "gr": "greece",
    "hr": "croatia",
    "hu": "hungary",
    "pl": "poland",
    "ro": "romania",
    "si": "slovenia",
}
_CODES = {name: code for code, names in _NAMES.items() for name in names.split("/")}


def area_code(name: str) -> str:
    """The same text for Spain, España, BZN|ES, Spain (ES) and 10YES-REE------0."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower().strip()
    coded = re.search(r"\(([\w-]+)\)$", plain) or re.match(rf"10y({'|'.join(_NAMES)})-", plain)
    plain = coded[1] if coded else plain.rpartition("|")[2]
    return _CODES.get(plain, plain or name)
