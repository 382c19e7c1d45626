"""Saved fits: the present format, and the migration of older ones. docs/saved-fits.md has both."""
