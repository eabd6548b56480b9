"""The bodies of the methods of `Lexis`. Each takes the Lexis first."""
