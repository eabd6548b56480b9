"""All that decides what may leave the server. docs/disclosure.md says what it guarantees."""
