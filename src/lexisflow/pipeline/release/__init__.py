"""From a study's results to those that may leave the server."""
