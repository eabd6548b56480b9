"""Disclosure control. docs/disclosure.md says what it guarantees."""
