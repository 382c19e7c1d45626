"""Call the optional packages that read binary formats."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from quantilezoo._messages import InputError
from quantilezoo.files._wording import ENCODING, refusal


@contextmanager
def reading_with(package: str, kind: str) -> Iterator[ModuleType]:
    """Import `package`, and turn whatever it raises inside the block into an InputError."""
    try:
        module = importlib.import_module(package)
    except ImportError as error:
        name = package.partition(".")[0]
        raise refusal(
            f'reading {kind} needs the package {name}: pip install ".[files]" in the quantilezoo '
            f"checkout, or pip install {name}."
        ) from error
    try:
        with warnings.catch_warnings():
            # They concern styles, R classes and the like, not the values.
            warnings.filterwarnings("ignore", module=package)
            yield module
    except (MemoryError, InputError):
        raise
    except Exception as error:  # Each package has its own errors, and damage raises any kind.
        problem = f"it cannot be read as {kind} ({str(error) or type(error).__name__})."
        causes = " It may be damaged, protected by a password, or in need of ", ENCODING
        mend = "; if it opens in its own program, export it as CSV."
        raise refusal(problem, *causes, mend) from error
