"""Array types shared by every stage."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A scipy.sparse.csr_array. SciPy ships no types, and naming it would import it early.
Sparse: TypeAlias = Any
