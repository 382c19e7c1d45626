"""Arrays and arithmetic that the other packages share. They know no PyMC, formula or frame."""
