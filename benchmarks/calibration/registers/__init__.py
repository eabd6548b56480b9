"""The kinds of register, each a `SimulatedRegister`. Lines name those that they are run on."""
