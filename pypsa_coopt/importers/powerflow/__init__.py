"""Power-flow cases: what the MATPOWER and pandapower importers share, and their file formats."""
