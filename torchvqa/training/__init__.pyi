from .adapter import MeanScore as MeanScore
from .augmentation import Augment as Augment, Augmented as Augmented
from .callback import QualityLogger as QualityLogger
from .dataset import ClipDataset as ClipDataset
