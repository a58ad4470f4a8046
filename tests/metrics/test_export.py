import pytest
import torch

import torchvqa
from tests.researching import pair
from torchvqa.ops import memo

FREE = {0: torch.export.Dim("batch", min=2)}


def test_a_compiled_ssim_takes_many_batch_sizes():
    """torch gives up at the ninth graph."""
    torch.compiler.reset()
    loss = torch.compile(torchvqa.SSIM().as_loss(), backend="eager", fullgraph=True)
    for batch in range(2, 12):
        output, target = pair(batch, 3, 16, 16)
        torch.testing.assert_close(
            loss(output.requires_grad_(), target), 1 - torchvqa.SSIM()(output, target).mean()
        )


@pytest.mark.parametrize("spec", ["ssim", "ssim:padding=same", "ms-ssim:scales=2"])
def test_an_export_takes_another_batch_and_holds_no_operator_that_onnx_lacks(spec):
    metric, inputs = torchvqa.create(spec), pair(5, 3, 32, 32)
    program = torch.export.export(metric, pair(2, 3, 32, 32), dynamic_shapes=(FREE, FREE))
    torch.testing.assert_close(program.module()(*inputs), metric(*inputs))
    graphs = [each.graph for each in program.graph_module.modules() if hasattr(each, "graph")]
    targets = [str(node.target) for graph in graphs for node in graph.nodes]
    assert not [target for target in targets if "aten._convolution" in target or "torchvqa" in target]


@pytest.mark.parametrize("spec", ["cnn-iqm:input_size=64", "lpips"])
def test_weights_load_during_an_export(spec):
    memo._kept.clear()
    metric, inputs = torchvqa.create(spec), pair(2, 3, 64, 64)
    torch.testing.assert_close(torch.export.export(metric, inputs).module()(*inputs), metric(*inputs))
