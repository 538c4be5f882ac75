from .channel import channel_from_stir as channel_from_stir
from .channel import estimate_scatter as estimate_scatter
from .containers import from_stir as from_stir
from .containers import to_stir as to_stir
