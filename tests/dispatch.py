"""Counts what a GPU would have to launch and move."""

from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class _Counter(TorchDispatchMode):
    operations = bytes_moved = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if not function.is_view and "view" not in function.__name__:
            self.operations += 1
            tensors = [leaf for leaf in tree_leaves((args, result)) if isinstance(leaf, Tensor)]
            self.bytes_moved += sum(_stored(tensor) * tensor.element_size() for tensor in tensors)
        return result


def _stored(tensor):
    """Elements, without those that an expanded or unfolded view repeats."""
    return min(tensor.numel(), tensor.untyped_storage().nbytes() // tensor.element_size())


def count_operations(function):
    with _Counter() as counter:
        function()
    return counter
