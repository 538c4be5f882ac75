"""The base of smooth priors that are a sum of one penalty for each channel."""

from abc import abstractmethod

import petmr_plugins as petmr
from petmr_plugins import Images


class SeparablePrior(petmr.Prior):
    @abstractmethod
    def term(self, study: petmr.Study, name: str) -> petmr.SmoothPenalty: ...

    def value(self, study: petmr.Study, images: Images) -> float:
        return sum(self.term(study, name).value(image) for name, image in images.items())

    def gradient(self, study: petmr.Study, images: Images) -> Images:
        return {name: self.term(study, name).gradient(image) for name, image in images.items()}
