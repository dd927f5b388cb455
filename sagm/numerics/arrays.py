"""Array types shared by every stage."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A scipy.sparse.csr_array. SciPy ships no types, and naming it would import it early.
Sparse: TypeAlias = Any
Draws: TypeAlias = dict[str, Array]


def entries_of(name: str, matrix: Sparse) -> dict[str, Array]:
    """A sparse matrix as three named arrays, to be saved."""
    entries = matrix.tocoo()
    return {f"{name}_row": entries.row, f"{name}_col": entries.col, f"{name}_value": entries.data}


def matrix_of(name: str, arrays: dict[str, Array], n: int, width: int | None = None) -> Sparse:
    from scipy import sparse

    places = arrays[f"{name}_row"], arrays[f"{name}_col"]
    return sparse.csr_array(
        (arrays[f"{name}_value"], places), shape=(n, n if width is None else width)
    )
