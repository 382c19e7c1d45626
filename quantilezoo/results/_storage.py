"""Where `save` was."""

from quantilezoo._saving.write import save as save  # MOVED
