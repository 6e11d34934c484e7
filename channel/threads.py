"""One BLAS thread, because the thread count changes sums and the optimisers amplify that."""

from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import_module("scipy.linalg")  # SciPy brings its own BLAS, which must be loaded to be found.
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Run NumPy's and SciPy's linear algebra on one core."""
    return _controller().limit(limits=1, user_api="blas")
