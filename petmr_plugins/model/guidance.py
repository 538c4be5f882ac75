"""Priors in which other images steer each channel."""

from collections.abc import Mapping
from typing import ClassVar

from ..base.errors import InputError, suggest
from ..base.settings import Names, PerChannel, for_channel
from .priors import Prior
from .study import Study

_GROUPS = ("auto", "all", "self", "guides")


class GuidedPrior(Prior):
    """Base of priors with a ``guided_by`` setting. `sources` resolves it for one channel."""

    needs_guide: ClassVar[bool] = True
    """If false, "auto" may leave a channel without one."""
    guiding: ClassVar[tuple[str, ...]] = ("mr",)
    """The modalities of the channels that "auto" takes, where there is no fixed guide."""

    guided_by: PerChannel[str | tuple[str, ...]] = "auto"
    """Which images steer a channel: names of channels and guides, "guides" (the study's fixed
    ones), "self", "all", or "auto": the fixed guides if there are any, and else the other MR
    channels."""

    def sources(self, name: str, study: Study) -> list[str]:
        """The channels and guides that steer channel `name`. Only "auto" can give none."""
        anatomy = [n for n, each in study.channels.items() if each.modality in self.guiding]
        return self._sources(name, study.channels, study.guides, anatomy)

    def one_source(self, name: str, sources: list[str]) -> str | None:
        """For a prior that takes one guide: "auto" picks the first, and other words give one."""
        if len(sources) > 1 and for_channel(self.guided_by, name, "auto") != "auto":
            raise InputError(
                f"this prior takes one guide, and guided_by gives channel '{name}' {len(sources)}. "
                f"Name one of: {', '.join(sources)}."
            )
        return next(iter(sources), None)

    def check_names(self, where: str, channels: Names, guides: Names, left_out: Names) -> None:
        super().check_names(where, channels, guides, left_out)
        for name in channels:
            sources = self._sources(name, channels, guides, channels)
            is_auto = for_channel(self.guided_by, name, "auto") == "auto"
            if not sources and (self.needs_guide or not is_auto):
                raise InputError(
                    f"{where}.guided_by leaves channel '{name}' without a guide. Add one to the "
                    "study, as in [guides.mprage], or choose other images."
                )
            for source in set(sources) - {*channels, *guides}:
                cure = suggest(source, [*_GROUPS, *channels, *guides])
                cure = "Reconstruct that channel too." if source in left_out else cure
                raise InputError(
                    f"{where}.guided_by names '{source}', which is not in this run. {cure}"
                )

    def _sources(self, name: str, channels: Names, guides: Names, anatomy: Names) -> list[str]:
        setting = for_channel(self.guided_by, name, type(self).model_fields["guided_by"].default)
        groups: Mapping[str, Names] = {
            "all": [*channels, *guides],
            "self": [name],
            "guides": guides,
            **(
                {}
                if "auto" in {*channels, *guides}
                else {"auto": guides or [n for n in anatomy if n != name]}
            ),
        }
        words = [setting] if isinstance(setting, str) else setting
        return list(dict.fromkeys(source for word in words for source in groups.get(word, [word])))
