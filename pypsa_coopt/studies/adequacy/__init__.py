"""How often a finished plan falls short when plants fail, where, and what would help."""
