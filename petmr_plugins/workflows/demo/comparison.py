"""How the demo's reconstructions compare with the truth."""

from collections.abc import Mapping

import numpy as np

from ...maths.image import Image
from ...model.result import Result
from ...output.report.figures import comparison_figure
from ...output.report.parts import Picture
from ...output.report.views import body_points, views_of


def nrmse(image: Image, truth: Image) -> float:
    """‖|image| − truth‖ / ‖truth‖ over the head."""
    head = truth.array > truth.intensity / 10
    wanted = truth.array[head].astype(np.float64)
    return float(np.linalg.norm(np.abs(image.array[head]) - wanted) / np.linalg.norm(wanted))


def comparison(separate: Result, joint: Result, truth: Mapping[str, Image]) -> Picture:
    axial = views_of(truth["t1"].grid, body_points([truth["t1"]]), np.zeros(3))[0]
    rows = {"separate": separate, "joint": joint, "truth": truth}
    errors = "; ".join(
        f"{name} {nrmse(separate[name], image):.3f} → {nrmse(joint[name], image):.3f}"
        for name, image in truth.items()
    )
    caption = (
        "One lesion shows in PET alone and another in T1 alone. "
        f"NRMSE over the head, separate → joint: {errors}."
    )
    return Picture("Separate and joint", caption, comparison_figure(rows, axial))
