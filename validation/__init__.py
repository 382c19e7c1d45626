"""Checks of the samplers that take too long for CI."""
