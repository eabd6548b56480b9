"""What the keys of a section mean, from the docstrings under its fields.

pydantic can read those too, but does so for every section at every import, in a tenth of a second.
Only the JSON Schema and some errors need them.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def key_meanings(section: type[BaseModel]) -> dict[str, str]:
    """The description of each key that has one."""
    meanings = {}
    for name, field in section.model_fields.items():
        owner = next((x for x in section.__mro__ if name in inspect.get_annotations(x)), section)
        if meaning := field.description or _docstrings(owner).get(name):
            meanings[field.alias or name] = meaning
    return meanings


@cache
def _docstrings(owner: type) -> dict[str, str]:
    try:
        source = inspect.getsource(owner)
    except (OSError, TypeError):
        return {}
    # A class within a function is indented.
    tree = ast.parse(f"if True:\n{source}" if source[0].isspace() else source)
    body = next(node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)).body
    found = {}
    for pair in pairwise(body):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
    return found
