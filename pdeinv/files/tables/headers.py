"""What a column's header says: its name, its unit, and the kind of thing that it holds."""

import re
import unicodedata

_UNITS = "[kcm]?m|ft|feet|met(?:er|re)s|masl|[mu]?v|m?a|[km]?pa|bar|(?:m|m3|l)[/_]?(?:s|h|d|day)"
_UNIT_PATTERNS = (
    re.compile(r"(.+?) ?[(\[{](.*)[)\]}]"),
    re.compile(rf"(.+?)(?: in |[ _/,.]+)({_UNITS}|gpm|l[/_]?min)"),
)

# A header is of the first kind that has one of its words.
_WORDS = {
    "remark": "comment comments note notes remark remarks description drilled installed built "
    "construction completed completion ground casing top bottom land total "
    "owner operator observer",
    "sd": "sd std stdev stddev deviation sigma error err stderr se uncertainty accuracy noise",
    "variance": "variance var",
    "weight": "weight weights weighting wgt w",
    "unit": "unit units uom",
    "flag": "flag flags flagged qc qa quality status valid use used active enabled exclude "
    "excluded include included outlier dry qualifier censored mask ok reliable rejected",
    "time": "time t elapsed duration seconds minutes hours days",
    "date": "date datetime timestamp dt day month year season period start end datum zeit",
    "test": "test experiment scenario campaign survey",
    "type": "type kind mode purpose direction parameter quantity variable",
    "layer": "layer lay aquifer horizon screen",
    "factor": "factor multiplier scale offset correction",
    "setting": "current amplitude frequency freq frame phase imag imaginary",
    "z": "z zcoord zcoordinate depth elevation elev altitude height",
    "y": "y ycoord ycoordinate northing",
}
_KINDS = {kind: set(words.split()) for kind, words in _WORDS.items()}
# Of several such columns, the one with the earliest word names the rows.
_NAMES = (
    *("name", "wellname", "obsname", "obsnme", "well", "wellid", "piezometer", "piezo"),
    *("borehole", "bore", "station", "site", "sensor", "label", "location", "point", "id"),
)
_BESIDE_A_NAME = {"no", "nr", "nm", "number", "code", "obs", "observation", "monitoring", "pumping"}


def fold(header: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", header[:200]).casefold().split()).strip("'\"#: ")


def _split_unit(header: str) -> tuple[str, str | None]:
    name = fold(header)
    for pattern in _UNIT_PATTERNS:
        if match := pattern.fullmatch(name):
            return match[1], match[2].strip()
    return name, None


def bare_name(header: str) -> str:
    """ "x" from "X (m)", "x [m]", "x/m" or "x_m"."""
    return re.sub(r"[\W_]", "", _split_unit(header)[0])


def unit_of(header: str) -> str | None:
    return _split_unit(header)[1]


def words_of(header: str) -> set[str]:
    """{"well", "id"} from "Well ID", "well_id2" or "WellID"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])", " ", header[:200])
    return set(re.findall(r"[^\W\d_]+", _split_unit(spaced)[0]))


def name_rank(header: str) -> int:
    return min((_NAMES.index(word) for word in words_of(header) if word in _NAMES), default=-1)


def kind_of(header: str) -> str | None:
    """ "name", a key of `_WORDS`, or None."""
    words = words_of(header)
    if name_rank(header) >= 0 and words <= {*_NAMES, *_BESIDE_A_NAME}:
        return "name"
    if "depth" in words and name_rank(header) >= 0:  # of the well, and not of the reading
        return "remark"
    if "T" in re.split(r"[\W_]", header):  # a transmissivity or a temperature, and no time
        words -= {"t"}
    return next((kind for kind, known in _KINDS.items() if words & known), None)


def is_withdrawal(header: str) -> bool:
    """Whether a rate under this header, or of a well of this type, takes water out if positive."""
    text = fold(header)
    taken = re.search("pump|extract|abstract|withdraw|discharge|produc|yield|entnahme", text)
    return bool(taken) and "inject" not in text


def level_of(header: str) -> str | None:
    """Whether a header names a "drawdown", a "depth" to the water, or a "head"."""
    text = fold(header)
    patterns = {
        "drawdown": r"draw.?down|lowering|decline|absenkung|rabattement|^(dd|ddn|s)\b",
        "depth": r"depth|below|abstich|(?<![a-z])(dtw|m?bgl|m?bgs|m?btoc|lev_va)(?![a-z])",
        "head": r"head|level|water.?table|piezometric|potentiometric|pressure|^h\b",
    }
    return next((level for level, pattern in patterns.items() if re.search(pattern, text)), None)
