"""Case tables: reading them as people save them, checking them, and writing them."""
