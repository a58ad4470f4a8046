"""The operations that have kernels. Each means what its definition in `ops` does."""

from torchvqa.backends.back_ends import EVERY_BACK_END
from torchvqa.backends.operation import with_kernel
from torchvqa.kernels.resizing import mix as mix
from torchvqa.kernels.resizing import mix_planes as mix_planes
from torchvqa.kernels.resizing import resized as resized
from torchvqa.ops.distortion import adm, banding, change, flicker, histograms, similarity, vif, vision
from torchvqa.ops.motion import affine, inheritance, matching, tubes
from torchvqa.ops.pixels import resample
from torchvqa.ops.pooling import ranks, weighting
from torchvqa.ops.saliency import markov, volumes
from torchvqa.ops.windows import mirror, neighbourhoods

squared_error = with_kernel(similarity.squared_error, samples=2)
ssim_means = with_kernel(similarity.ssim_means, samples=2, backward_on=EVERY_BACK_END)
ssim_map = with_kernel(similarity.ssim_map, samples=2, backward_on=EVERY_BACK_END)
ssim_maps = with_kernel(similarity.ssim_maps, samples=2, backward_on=EVERY_BACK_END)
vif_means = with_kernel(vif.vif_means, samples=2, backward_on=EVERY_BACK_END)
adm_level = with_kernel(adm.adm_level, samples=2, backward_on=("cpu",))
mean_change = with_kernel(change.mean_change, samples=2)
error_change = with_kernel(flicker.error_change, samples=4)
halve = with_kernel(resample.halve, samples=1, backward_on=EVERY_BACK_END)
low_pass = with_kernel(mirror.low_pass, samples=1, backward_on=EVERY_BACK_END)
whole_numbers = with_kernel(matching.whole_numbers, samples=1)
best_nearby = with_kernel(matching.best_nearby, samples=2)
best_of_neighbours = with_kernel(matching.best_of_neighbours, samples=2)
best_of_typical = with_kernel(matching.best_of_typical, samples=2)
block_ssim = with_kernel(similarity.block_ssim, samples=2)
extreme_mean = with_kernel(ranks.extreme_mean, samples=1)
pixel_formula = with_kernel(neighbourhoods.pixel_formula, samples=3)
brightness_weights = with_kernel(similarity.brightness_weights, samples=1)
weighted_means = with_kernel(weighting.weighted_means, samples=2)
wavelet_errors = with_kernel(vision.wavelet_errors, samples=2)
block_entropy = with_kernel(vision.block_entropy, samples=1)
dominant_motion = with_kernel(affine.dominant_motion, samples=1)
follow_tubes = with_kernel(tubes.follow_tubes, samples=1)
descend = with_kernel(volumes.descend, samples=4)
total_weights = with_kernel(markov.total_weights, samples=1)
histogram_matches = with_kernel(histograms.histogram_matches, samples=2)
inherit = with_kernel(inheritance.inherit, samples=2)
marked_codes = with_kernel(banding.marked_codes, samples=1)
modes = with_kernel(banding.modes, samples=1)
banding_map = with_kernel(banding.banding_map, samples=1)
