"""What a sweep's cases say together: paired tests, and bias against noise."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...base.settings import for_channel
from ...base.tables import Row, columns_of, text_of
from ...plugins.files import read_image
from .cases import Case
from .scores import load_truths
from .tasks import case_folder

Scored = Sequence[tuple[Case, Mapping[str, Mapping[str, float]]]]

TEST_COLUMNS = ["channel", "metric", "first", "second", "pairs", "median_difference", "p", "p_holm"]
CURVE_COLUMNS = ["study", "prior", "method", "channel", "region", "seeds", "bias", "noise"]
_TESTED = ("nrmse", "psnr_db", "ssim", "ser_db")


def conditions_of(case: Case) -> dict[str, str]:
    return {key: text_of(value) for key, value in case.conditions.items()}


def means(scored: Scored) -> list[Row]:
    """Each method's scores, averaged over the studies and seeds."""
    groups: dict[Any, list[Mapping[str, float]]] = defaultdict(list)
    for case, by_channel in scored:
        for channel, scores in by_channel.items():
            groups[channel, *conditions_of(case).items(), case.method].append(scores)
    channels = list(dict.fromkeys(key[0] for key in groups))
    rows: list[Row] = []
    for key in sorted(groups, key=lambda key: channels.index(key[0])):
        (channel, *conditions, method), group = key, groups[key]
        mean = {m: float(np.mean([s[m] for s in group if m in s])) for m in columns_of(group)}
        named = {"channel": channel, **dict(conditions), "method": method}
        rows.append({**named, "cases": len(group), **mean})
    return rows


def paired_tests(scored: Scored) -> list[Row]:
    """Wilcoxon's two-sided signed-rank test of each two methods, paired by study and seed.

    Cases that share their noise are averaged into one pair. Holm's correction is over the pairs
    of methods, within one channel, condition and score.
    """
    from scipy.stats import wilcoxon

    families: dict[Any, dict[str, dict[str, list[float]]]] = defaultdict(lambda: defaultdict(dict))
    for case, by_channel in scored:
        for channel, scores in by_channel.items():
            for metric in filter(scores.__contains__, _TESTED):
                family = families[channel, metric, *conditions_of(case).items()]
                family[case.method].setdefault(case.dataset.measurement, []).append(scores[metric])
    rows: list[Row] = []
    for (channel, metric, *conditions), methods in families.items():
        named = {"channel": channel, **dict(conditions), "metric": metric}
        tests: list[dict[str, Any]] = []
        for (first, one), (second, two) in combinations(methods.items(), 2):
            gaps = np.array([np.mean(one[key]) - np.mean(two[key]) for key in one if key in two])
            if len(gaps) > 1:
                p = float(wilcoxon(gaps).pvalue) if gaps.any() else 1.0
                found = {"pairs": len(gaps), "median_difference": float(np.median(gaps)), "p": p}
                tests.append({**named, "first": first, "second": second, **found})
        least = 0.0
        for rank, test in enumerate(sorted(tests, key=lambda test: test["p"])):
            least = test["p_holm"] = max(least, min(1.0, (len(tests) - rank) * test["p"]))
        rows += tests
    return rows


def bias_and_noise(scored: Scored, folder: Path) -> list[Row]:
    """By region, relative to its true mean: the bias of the mean image over the seeds, and the
    root mean square of each voxel's standard deviation over them."""
    groups: dict[Any, list[Case]] = defaultdict(list)
    channels = {}
    for case, by_channel in scored:
        key = (case.study, *conditions_of(case).items(), case.method)
        groups[key].append(case)
        channels[key] = list(by_channel)
    rows: list[Row] = []
    for key, cases in groups.items():
        first = cases[0]
        named = {"study": first.study, **conditions_of(first)}
        named |= {"prior": first.prior, "method": first.method}
        truths = load_truths(first.dataset.path, channels[key]) if len(cases) > 1 else {}
        for channel, truth in truths.items():
            mask, share = truth.mask, _share_of_noise(first, channel, folder)
            if share == 0:
                continue
            paths = (case_folder(folder, case) / "images" / f"{channel}.nii.gz" for case in cases)
            values = np.array([read_image(path).array[mask] for path in paths], np.float64)
            for name, region in truth.regions.items():
                if (level := truth.image.array[region].mean(dtype=float)) > 0:
                    inside = values[:, region[mask]]
                    bias = float(inside.mean() / level - 1)
                    noise = float(np.sqrt(inside.var(axis=0, ddof=1).mean() / share) / level)
                    where = {"channel": channel, "region": name, "seeds": len(cases)}
                    rows.append({**named, **where, "bias": bias, "noise": noise})
    return rows


def _share_of_noise(case: Case, channel: str, folder: Path) -> float:
    """The part of the noise's variance that changes with the seed."""
    if case.dataset.recipe is None or not case.dataset.thinned_from:
        return 1.0
    record = json.loads((case_folder(folder, case) / "run.json").read_text(encoding="utf-8"))
    if record["channels"][channel]["modality"] != "pet":
        return 0.0
    return 1 - float(for_channel(case.dataset.recipe["dose"], channel, 1.0))
