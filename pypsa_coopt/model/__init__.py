"""The planning data on a network, and its constraints."""
