"""Letting a user's code work on PyTorch's tensors. phylink never imports PyTorch itself."""

import sys
from collections.abc import Sequence
from typing import Any

from phylink.theory.linalg import Array


def as_tensors(arrays: Sequence[Array]) -> list[Any]:
    """Copies in PyTorch's default precision. Empty unless the user's code has loaded PyTorch."""
    torch = sys.modules.get("torch")
    if torch is None:
        return []
    complex_type = torch.promote_types(torch.get_default_dtype(), torch.complex64)
    return [torch.tensor(array, dtype=complex_type if array.dtype.kind == "c" else None) for array in arrays]


def without_tensor(value: Any) -> Any:
    """A tensor as a NumPy array, wherever it is and whatever gradients it tracks. Anything else stays as it is."""
    torch = sys.modules.get("torch")
    return value.numpy(force=True) if torch and isinstance(value, torch.Tensor) else value
