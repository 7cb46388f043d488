"""Co-optimized and sequential generation and transmission planning for PyPSA."""
