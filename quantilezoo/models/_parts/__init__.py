"""The numeric parts of which every model is composed. They know no formula or frame."""
