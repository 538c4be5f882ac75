"""Synthetic mMR exports, in the layout that the scanner writes."""

import numpy as np

VIEWS, BINS, SPAN_1_PLANES = 252, 344, 4084
PROMPT, TIME, SINGLES = 1 << 30, 1 << 31, 0b101 << 29
DEAD_TIME = {"paralyzing ring DT parameters": -1e-6, "non-paralyzing ring DT parameters": 2e-7}
CALIBRATION = {
    "%scanner quantification factor (Bq*s/ECAT counts)": "2e+007",
    "%cross calibration factor": 0.95,
}
COMMON = {
    "!INTERFILE": "",
    "!originating system": 2008,
    "%SMS-MI version number": 3.4,
    "number of rings": 64,
    "%maximum ring difference": 60,
    "number of energy windows": 1,
    "%energy window lower level (keV) [1]": 430,
    "%energy window upper level (keV) [1]": 610,
}
SCAN = {
    "!type of data": "PET",
    "%study date (yyyy:mm:dd)": "2020:01:02",
    "%study time (hh:mm:ss GMT+00:00)": "00:30:00",
    "%tracer injection date (yyyy:mm:dd)": "2020:01:02",
    "%tracer injection time (hh:mm:ss GMT+01:00)": "00:45:00",
    "isotope name": "F-18",
    "isotope gamma halflife (sec)": 6586.2,
    "isotope branching factor": 0.97,
    "%patient orientation": "HFS",
    "PET data type": "Emission",
    "start horizontal bed position (mm)": 0,
}


def write_files(path, keys, data):
    path.write_bytes(data)
    keys = COMMON | {"name of data file": path.name} | keys
    header = path.with_name(path.name + ".hdr")
    header.write_bytes("".join(f"{key}:={value}\r\n" for key, value in keys.items()).encode())
    return header


def address(plane, view, bin_):
    return (plane * VIEWS + view) * BINS + bin_


def random_words(milliseconds=50, events=400, seed=0):
    """A time tag, a singles tag and `events` events for each millisecond."""
    rng = np.random.default_rng(seed)
    words = rng.integers(0, VIEWS * BINS * SPAN_1_PLANES, (milliseconds, events + 2))
    words += PROMPT * (rng.random(words.shape) < 0.8)
    words[:, 0], words[:, 1] = TIME + np.arange(milliseconds), 0xA0000000 + 12345
    return words.ravel()


def write_list_mode(folder, words, changes=None):
    keys = SCAN | {
        "%SMS-MI header name space": "PETLINK bin address",
        "data format": "CoincidenceList",
        "%total listmode word counts": len(words),
        "%LM event and tag words format (bits)": 32,
        "%axial compression": 1,
        "%number of projections": BINS,
        "%number of views": VIEWS,
    }
    return write_files(
        folder / "scan.l", keys | (changes or {}), np.asarray(words, "<u4").tobytes()
    )


def singles_words(rates):
    """One poll of the 224 buckets."""
    eighths = np.rint(np.broadcast_to(rates, 224) / 8).astype(int)
    return SINGLES + (np.arange(224) << 19) + eighths


def write_norm(folder, seed=0, calibrated=False, changes=None):
    """Without a seed, all efficiencies are 1. A `calibrated` one also has the dead time."""
    rng = np.random.default_rng(seed)
    shapes = {
        "geometric effects": (127, BINS),
        "crystal interference": (BINS, 9),
        "crystal efficiencies": (64, 504),
        "axial effects": (837,),
        **dict.fromkeys(DEAD_TIME if calibrated else (), (64,)),
    }
    keys = {
        "%SMS-MI header name space": "normalization header",
        "image data byte order": "LITTLEENDIAN",
        "!PET data type": "normalization",
        "number format": "float",
        "number of bytes per pixel": 4,
        "%axial compression": 11,
        "%number of normalization components": len(shapes),
    }
    data = b""
    for index, (name, shape) in enumerate(shapes.items(), start=1):
        keys[f"%normalization component [{index}]"] = name
        keys[f"data offset in bytes [{index}]"] = len(data)
        keys[f"%matrix size [{index}]"] = "{" + ",".join(map(str, shape[::-1])) + "}"
        values = np.ones(shape) if seed is None else rng.uniform(0.5, 1.5, shape)
        data += (values * DEAD_TIME.get(name, 1)).astype("<f4").tobytes()
    keys |= CALIBRATION if calibrated else {}
    return write_files(folder / "norm.n", keys | (changes or {}), data)


def write_sinograms(folder, sets, changes=None):
    """`sets` is (prompts and delayeds, plane, view, bin), at span 1 up to ring difference 2."""
    _, planes, views, bins = sets.shape
    keys = SCAN | {
        "%SMS-MI header name space": "sinogram subheader",
        "%compression": "off",
        "image data byte order": "LITTLEENDIAN",
        "data format": "sinogram",
        "number format": "signed integer",
        "!number of bytes per pixel": 2,
        "number of dimensions": 3,
        "matrix axis label [1]": "bin",
        "matrix axis label [2]": "projection",
        "matrix axis label [3]": "plane",
        "matrix size [1]": bins,
        "matrix size [2]": views,
        "matrix size [3]": planes,
        "%axial compression": 1,
        "%maximum ring difference": 2,
        "%number of segments": 5,
        "%segment table": "{64,63,63,62,62}",
        "number of scan data types": 2,
        "scan data type description [1]": "prompts",
        "scan data type description [2]": "randoms",
        "data offset in bytes [1]": 0,
        "data offset in bytes [2]": 2 * sets[0].size,
        "!image duration (sec)": 60,
        "!image relative start time (sec)": 120,
    }
    return write_files(folder / "scan.s", keys | (changes or {}), sets.astype("<i2").tobytes())


def random_sinograms(seed=0):
    return np.random.default_rng(seed).integers(0, 9, (2, 314, 12, 10))
