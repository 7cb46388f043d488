"""The script that builds wi312. Run `python -m networks.wi312.builder --help`."""
