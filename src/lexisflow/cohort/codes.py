"""Code lists are matched in study/codes.py."""

from lexisflow.study.codes import matching_codes, some_codes

__all__ = ["matching_codes", "some_codes"]
