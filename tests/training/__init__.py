import torch


def pair(*shape):
    """(output, target)."""
    generator = torch.Generator().manual_seed(0)
    target = torch.rand(shape, generator=generator) * 0.6 + 0.2
    return target + 0.04 * torch.randn(shape, generator=generator), target
