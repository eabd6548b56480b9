"""The study file: one typed schema that validates it and generates its JSON Schema."""

from lexisflow.study.loading import load_study, parse_study
from lexisflow.study.schema import Study

__all__ = ["Study", "load_study", "parse_study"]
