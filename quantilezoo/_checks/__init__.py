"""What a model's data must pass before any sampling, and the remedies that they may need.

What would be misread is refused, and what the data cannot tell is warned of.
"""
