"""The terms, whose contributions add up to the location."""
