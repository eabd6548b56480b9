"""Code lists: which records of a source an event or a drug takes."""

from typing import Annotated

from pydantic import Field

from lexisflow.study.fields import Several

#: A record matches if its code starts with one of these.
Codes = Annotated[Several[Annotated[str, Field(min_length=1)]], Field(min_length=1)]
