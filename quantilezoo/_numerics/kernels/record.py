"""The columns of `Rows.record`, the table that says what is seen of a response beside its value.

They are named here, and not beside `Rows`, because kernels read them too.
"""

#: The value, which for a censored row is its bound.
VALUE = 0
#: -1 if the response may lie anywhere below the value, +1 if anywhere above it, and 0 if exact.
SIDE = 1
#: Under the joint law, half the width of the interval from which the value was rounded, or 0.
HALF_WIDTH = 2
#: Under the joint law, the first of the row's features, in which its spread is linear.
FEATURES = 3
