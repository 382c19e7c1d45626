"""The ways in which a response is observed."""
