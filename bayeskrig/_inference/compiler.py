"""Two habits of PyTensor's Numba backend that would make a fit depend on the computer."""

from collections.abc import Iterator
from contextlib import contextmanager

from pytensor.link.numba.cache import NumbaPyTensorCacheLocator
from pytensor.tensor.rewriting import elemwise

# PyTensor makes its cache's folder once. Numba's own method makes it before each write.
if "ensure_cache_path" in vars(NumbaPyTensorCacheLocator):
    del NumbaPyTensorCacheLocator.ensure_cache_path


@contextmanager
def fusing_fully() -> Iterator[None]:
    """With no C compiler PyTensor fuses fewer loops, and warns, though Numba needs none."""
    usual = elemwise.elemwise_max_operands_fct
    elemwise.elemwise_max_operands_fct = lambda node: 1024
    try:
        yield
    finally:
        elemwise.elemwise_max_operands_fct = usual
