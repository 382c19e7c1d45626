"""From a formula and a frame to checked numeric arrays."""
