"""Terms whose coefficients share a normal prior of unknown spread: group effects and smooths."""
