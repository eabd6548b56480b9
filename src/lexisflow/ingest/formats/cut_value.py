"""Signs that a text file, whose last line has no line end, was cut inside its last value."""

import re
from collections.abc import Sequence

from lexisflow.ingest.notes import Remark

_REMEDY = "Copy the file again or, if it is whole, end its last line with a line break."
CUT = Remark("the file seems to be cut short inside its last value", "bad", _REMEDY)
MAY_BE_CUT = Remark("the file may be cut short inside its last value", "warning", _REMEDY)
_DATE = re.compile(r"9999[-/.]99[-/.]99.*|99[-/.]99[-/.]9999.*|9{8}|99A{3}9999.*")
_START_OF_DATE = re.compile(r"(19|20)[0-9]{2}(-?[01][0-9]?(-[0-3])?)?")
#: This many values of one form, of at least this many signs, make a shorter one unlikely.
_ENOUGH = ((20, 4), (2, 7))


def cut_remark(last: str, earlier: Sequence[str]) -> Remark | None:
    """What the `earlier` values of its column say of a file's `last` value."""
    own, forms = _form(last), [_form(value) for value in earlier]
    longer = {form for form in forms if len(form) > len(own) and form.startswith(own)}
    # Words stand for missing values.
    filled = [form for form in forms if "9" in form]
    if not filled and _START_OF_DATE.fullmatch(last):
        return MAY_BE_CUT
    # An empty value, or a word, that other rows have too is as likely to be whole as those.
    if not longer or (last in earlier and "9" not in own):
        return None
    if own and set(filled) == longer:
        if all(map(_DATE.fullmatch, longer)):
            # A date without its time is whole.
            return MAY_BE_CUT if _DATE.fullmatch(own) else CUT
        is_regular = any(len(filled) >= count and len(filled[0]) >= n for count, n in _ENOUGH)
        if is_regular and len(longer) == 1:
            return CUT
    return MAY_BE_CUT


def _form(value: str) -> str:
    return re.sub(r"[0-9]", "9", re.sub(r"[^\W\d]", "A", value))
