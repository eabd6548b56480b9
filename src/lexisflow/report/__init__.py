"""From results to a page that needs no network."""
