"""The laws of a response given its location."""
