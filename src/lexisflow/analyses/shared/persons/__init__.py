"""What the analyses of persons share: the forms of their parts, weights and risk sets."""
