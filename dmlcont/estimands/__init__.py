"""What can be estimated, with a file or a folder for each. `protocol.py` says what one is."""
