"""The apostrophe that keeps a spreadsheet from taking a name for a formula, a number or a date."""

import re

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]*(?:ry|ch|il|st|ber)|[eyt])?"
# The last four would start a comment for pdeinv's own reader.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*(?:[=+\-@＝＋－＠#%!]|//))")
# A whole number without leading zeros looks the same afterwards, so it needs no mark.
_CONVERTED = re.compile(
    rf"'*(?:0\d+|\d{{12,}}|\d*[.,]\d*0|\d+[.,]?\d*(?:e[-+]?\d+|%)|\d{{1,2}}:\d\d?"
    rf"|\d{{1,4}}[-/]\d{{1,4}}|\d\d?(?:[-/.]\d\d?){{2}}|{_MONTH}[- ]?\d{{1,4}}|\d\d?[- ]?{_MONTH})",
    re.IGNORECASE,
)


def marked(text: str, name: bool = True) -> str:
    """A cell of a text file. Unless it is a `name`, it may become a number or a date."""
    return f"'{text}" if _FORMULA.match(text) or (name and _CONVERTED.fullmatch(text)) else text


def unmarked(cell: str) -> str:
    """The reverse. Any other apostrophe belongs to the name."""
    return cell[1:] if cell.startswith("'") and marked(cell[1:]) == cell else cell
