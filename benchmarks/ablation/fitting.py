"""The training loop of both networks."""

import random

import torch


def seeded(seed):
    torch.manual_seed(seed)
    random.seed(seed)


def fit(network, step_loss, steps, rate):
    """Adam on `step_loss()`, with a short warm-up and a cosine decay."""
    optimiser = torch.optim.Adam(network.train().parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, total_steps=steps, pct_start=0.05, cycle_momentum=False
    )
    for _ in range(steps):
        optimiser.zero_grad()
        step_loss().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimiser.step()
        schedule.step()
    return network.eval()
