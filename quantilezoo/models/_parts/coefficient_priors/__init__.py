"""The priors on `beta`."""
