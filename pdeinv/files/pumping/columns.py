"""The headers by which the columns of the three tables are known. See `Vocabulary`."""

import re
import unicodedata

from pdeinv.files.pumping.names import Names
from pdeinv.files.tables.headers import level_of
from pdeinv.files.tables.units import parse_unit, split_header

_ID = "(?:name|id|no|nr|number)?"
_WELL = f"(?:well|piezometer|piezo|borehole|bore){_ID}"
_PUMPED = f"(?:pumped|pumping|pump|production|abstraction|extraction|test){_WELL}"
_TEST = f"(?:pumping|pump|aquifer)?test{_ID}|experiment"
_FLOW = "pumping|pump|flow|discharge|abstraction|extraction|withdrawal|injection"
_RATE = f"rate|q|(?:{_FLOW})(?:rate)?q?|rateq yield"
_STATIC = "(?:static|initial|rest|pretest)(?:water)?(?:level|head|depth.*|dtw|wl)?|[sr]wl|h0"
_ON, _OFF = "(?:start|started|begin|from|on)", "(?:end|ended|stop|stopped|finish|until|to|off)"
_OF = "(?:t|time|datetime|test|step|pump|pumping)?"
_SINCE = "since(?:test|pump|pumping)?(?:start|started|began|begin)(?:of.*)?"
_SPAN = "(?:seconds|secs?|minutes|mins?|hours|hrs|days)"

# Degrees are found only to be refused.
WELLS = {
    "name": f"name {_WELL} id|label|station|location|point|site|sensor",
    "x": "x|xcoord(?:inate)? easting|east|utm[xe]|xutm|utmeasting|xlocation long?|lng|longitude",
    "y": "y|ycoord(?:inate)? northing|north|utm[yn]|yutm|utmnorthing|ylocation lat|latitude",
    "radius": "(?:well)?radius|rw (?:screen|bore|borehole)radius casingradius",
    "diameter": "(?:well)?(?:diameter|diam|dia) (?:screen|bore|borehole)diameter casingdiameter",
    "static": f"{_STATIC} (?:water)?level|head|depthtowater|dtw",
    "r": "r",
}
TESTS = {
    "test": _TEST,
    "well": f"{_PUMPED} {_WELL} name|id",
    "rate": _RATE,
    "duration": f"{_OF}duration|durationof.*|(?:test|step)length|pump(?:ing)?(?:time|period)",
    "start": f"{_OF}{_ON}(?:time|datetime|of.*)?|t0",
    "end": f"{_OF}{_OFF}(?:time|datetime|of.*)?",
    "date": f"{_ON}date|date{_ON} date|datetime|timestamp|testdate",
    "end_date": f"{_OFF}date|date{_OFF}",
    "time": "time|elapsed(?:time)?",
}
READINGS = {
    "test": f"{_TEST} {_PUMPED}",
    "well": f"(?:obs|observation|observed|monitoring){_WELL} {_WELL} name|station|sensor|location "
    "point|id",
    "elapsed": f"(?:time)?elapsed(?:time)?{_SPAN}?|(?:time|{_SPAN}){_SINCE} (?:time|t)@ "
    f"et|(?:time)?{_SPAN}",
    "time": "time|clock|clocktime|timeofday t",
    "date": "datetime|dateandtime|timestamp date",
    "drawdown": "drawdowns? (?:measured|observed|corrected)drawdown|dd|ddn|s",
    "head": "(?:hydraulic|piezometric)?head|(?:ground)?water(?:level|elevation)|level|g?wl h",
    "depth": "depthto(?:ground)?water(?:level)?|dtw|(?:water)?(?:level|depth)below.* depth",
    "value": "values?|reading|observed|measured|measurement|displacement",
    "static": _STATIC,
    "sd": "sd|std|stdev|stddev|standarddeviation",
    "rate": _RATE,
}
# What else a logger or a data frame writes into a wide table.
NO_WELL = re.compile(r"(?i)(?<![a-z])(?:temp|baro|batt|unnamed|index)|°[cf]")
_LEVEL_WORDS = re.compile(
    r"(?i)(?<![a-z])(?:draw.?down|depth(?:[ _]to[ _]water)?|(?:water.?)?level|head|dtw|ddn?|wl|s|h"
    r"|in|at|well)(?![a-z\d])"
)


def well_of(header: str, wells: Names) -> tuple[int | None, list[str], str]:
    """The well that heads a column such as "P30 drawdown (cm)", the units, and the other words."""
    header = unicodedata.normalize("NFKC", header)
    name, units = split_header(header)
    outside = re.sub(r"\s*[(\[][^(\[]*$", "", header)
    inside = split_header("x" + header[len(outside) :])[1]
    bare = _LEVEL_WORDS.sub(" ", name).strip(" _-:,.")
    for text, remarks in (header, []), (outside, inside), (name, units), (bare, units):
        if (well := wells.find(text)) is not None:
            words = header.replace(text, " ", 1).replace("_", " ").strip()
            return well, [unit for unit in remarks if parse_unit(unit) or not level_of(unit)], words
    return None, units, bare
