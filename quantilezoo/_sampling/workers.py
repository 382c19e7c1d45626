# MOVED: this is `parallel` under its old name.
import sys

from quantilezoo._sampling import parallel

sys.modules[__name__] = parallel
