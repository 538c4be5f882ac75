"""Rigid motion during a PET scan: found from its list mode, and corrected."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_models() -> list[Plugin]:
    summary = "A head's motion in PET list mode, from the counts or from a trace"
    return [Plugin("motion", "petmr_motion.model:Motion", summary)]
