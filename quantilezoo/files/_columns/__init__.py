"""From the cells or stored values of a column to the type that a model can use."""
