"""Keep BLAS on one thread for work made of many small calls, which threads only slow down."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .._typing import Sparse

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_users: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    # The limit is global, so the first thread in sets it and the last one out restores it.
    with _lock:
        _users.append(_users[0] if _users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _users.pop()
            if not _users:
                limit.restore_original_limits()


def threads_for(matrix: Sparse, columns: int) -> AbstractContextManager[None]:
    """One thread for a fit, unless W or X is wide enough for dense products to dominate."""
    return (
        nullcontext() if columns > 50 or matrix.nnz > 200 * matrix.shape[0] else one_blas_thread()
    )
