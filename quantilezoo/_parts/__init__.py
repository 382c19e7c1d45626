"""The parts of which every model is composed, a file each. They know no formula or frame."""
