"""From the text of a formula to the values of its variables.

formulaic does the algebra of terms, the contrasts and the splines, but never sees an expression:
it runs whatever Python it is given, even while it parses. `evaluation` alone turns text into code.
"""
