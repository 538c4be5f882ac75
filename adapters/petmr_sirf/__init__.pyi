from .acquisition_model import NativeAcquisitionModel as NativeAcquisitionModel
from .channel import channel_from_sirf as channel_from_sirf
from .channel import estimate_scatter as estimate_scatter
from .containers import from_sirf as from_sirf
from .containers import to_sirf as to_sirf
from .prior import SirfPrior as SirfPrior
