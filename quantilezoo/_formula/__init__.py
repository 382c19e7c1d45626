"""From a formula and a data frame to checked arrays.

formulaic does the algebra of terms, the contrasts and the splines, but never sees an expression:
it runs whatever Python it is given, even while it parses. `evaluation` alone turns text into code.
"""
