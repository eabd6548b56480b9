"""A model's formula in words for the methods text, with the study's labels."""

import re

from lexisflow.core.labels import label
from lexisflow.core.options import listed
from lexisflow.rates.formula.parsing import Arithmetic, Formula, Part
from lexisflow.study.names import DisplayNames
from lexisflow.study.phrases import in_words

_FUNCTIONS = {
    "ns": "a natural spline in {}",
    "bs": "a B-spline in {}",
    "poly": "a polynomial in {}",
    "s": "a penalised spline in {}",
    "harmonic": "a harmonic function of {}",
    "C": "{} as a factor",
    "offset": "{} as an offset",
}
#: Text in quotes, which is a value, or else a name that is not a function's.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]*)`|(?P<plain>[^\W\d][\w.]*+)(?!\s*\()""")


def terms_sentence(formula: Formula, names: DisplayNames) -> str:
    """Such as "Its terms were sex and a natural spline in age (knots: 4)."."""
    verb = "terms were" if len(formula.terms) + len(formula.offsets) > 1 else "only term was"
    strata = in_words(arguments_in_words(part, names) for part in formula.strata)
    rest = f", in strata of {strata}" * bool(strata) + ", with no intercept" * (
        not formula.intercept
    )
    return f"Its {verb} {terms_in_words(formula, names)}{rest}."


def terms_in_words(formula: Formula, names: DisplayNames) -> str:
    """The terms and offsets, with "×" within an interaction."""
    terms = [*formula.terms, *((offset,) for offset in formula.offsets)]
    words = [" × ".join(_part(part, names) for part in term) for term in terms]
    return in_words(words) or "a constant"


def arguments_in_words(part: Part, names: DisplayNames) -> str:
    """What a part is a function of."""
    return in_words(_arithmetic(argument, names) for argument in part.arguments)


def _part(part: Part, names: DisplayNames) -> str:
    words = _FUNCTIONS.get(part.function or "", "{}").format(arguments_in_words(part, names))
    options = (f"{key}: {', '.join(map(label, listed(x)))}" for key, x in part.options.items())
    return words + f" ({'; '.join(options)})" * bool(part.options)


def _arithmetic(argument: Arithmetic, names: DisplayNames) -> str:
    columns = set(argument.columns())
    if argument.operation == "column":
        return names.variable(*columns)

    def named(found: re.Match[str]) -> str:
        name = found["quoted"] or found["plain"]
        return names.variable(name) if name in columns else found[0]

    return _NAME.sub(named, argument.text)
