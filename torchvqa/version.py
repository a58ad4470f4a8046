__version__ = "0.5.0"

CORRECTED_IN = {"tube-vqa": "0.3.0", "wmber": "0.3.0"}  # the last version that changed each metric's scores
