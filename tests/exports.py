"""The files of `tests.mmr` and images, packed as an mMR exports them."""

import io
import struct

import numpy as np
import pydicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

import petmr_plugins as petmr
from tests import mmr

PATIENT = {
    "PatientName": "Quincey^Marigold",
    "PatientID": "ZX81920",
    "PatientBirthDate": "19570311",
    "PatientSex": "F",
    "PatientWeight": 64,
    "AccessionNumber": "ACC5521",
    "StudyInstanceUID": "1.2.826.0.1.3680043.8.498.101",
    "FrameOfReferenceUID": "1.2.826.0.1.3680043.8.498.102",
    "StudyDate": "20200102",
    "StudyTime": "011000",
}
STRANGER = {
    "PatientName": "Other^Olaf",
    "PatientID": "QQ77",
    "StudyInstanceUID": "1.2.826.0.1.3680043.8.498.201",
    "FrameOfReferenceUID": "1.2.826.0.1.3680043.8.498.202",
}
SCANNER = {
    "Manufacturer": "SIEMENS",
    "ManufacturerModelName": "Biograph_mMR",
    "DeviceSerialNumber": "51008",
    "SoftwareVersions": "syngo MR B20P",
}
FORMS = ("bf", "inside", "ptd")
_KINDS = {".l": "PET_LISTMODE", ".s": "PET_EM_SINO", ".n": "PET_NORM"}


def csa(**vectors):
    """Siemens' private header, in its second layout."""
    content = b"SV10\4\3\2\1" + struct.pack("<2I", len(vectors), 77)
    for name, values in vectors.items():
        content += struct.pack("<64si4s3i", name.encode(), len(values), b"DS", 3, 6, 77)
        for text in [*(f"{value:.8f}\0".encode() for value in values), b"", b"", b""]:
            content += struct.pack("<4i", len(text), len(text), 77, len(text))
            content += text + bytes(-len(text) % 4)
    return content


def _dataset(sop_class, **attributes):
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.update({"SOPClassUID": sop_class, "SOPInstanceUID": generate_uid()})
    dataset.update(SCANNER | PATIENT | attributes)
    return dataset


def pack(header, target, form="bf", vectors=None, is_old=False, **attributes):
    """`header` and its data go into `target`. In `is_old` software, the two private headers
    change places."""
    data, kind = header.with_suffix("").read_bytes(), _KINDS[header.suffixes[-2]]
    dataset = _dataset("1.3.12.2.1107.5.9.1", Modality="PT", **attributes)
    dataset.ImageType, dataset.SeriesInstanceUID = ["ORIGINAL", "PRIMARY", kind], generate_uid()
    text = header.read_bytes().replace(b"\r\n", b"\r\r\n")
    text, others = text + bytes(len(text) % 2), csa(Unused=(1, 2, 3), **(vectors or {}))
    first, second = (
        dataset.private_block(0x29, f"SIEMENS CSA {name}", create=True)
        for name in ("NON-IMAGE", "HEADER")
    )
    first.add_new(0x10, "OB", others if is_old else text)
    second.add_new(*((0x10, "OB", text) if is_old else (0x20, "OB", others)))
    block = dataset.private_block(0x7FE1, "SIEMENS CSA NON-IMAGE", create=True)
    block.add_new(0x10, "OB", data if form == "inside" else bytes(8))
    dataset.save_as(buffer := io.BytesIO(), enforce_file_format=True)
    content = buffer.getvalue()
    target.parent.mkdir(parents=True, exist_ok=True)
    if form == "ptd":
        target = target.with_suffix(".ptd")
        content = data + content + struct.pack("<i", len(content)) + b"LARGE_PET_LM_RAWDATA"
    elif form == "bf":
        target.with_suffix(".bf").write_bytes(data)
    target.write_bytes(content)
    return target


def write_series(image, folder, number, description, scale=1, vectors=None, **attributes):
    """As the scanner's MR images: whole numbers, with no unit."""
    folder.mkdir(parents=True, exist_ok=True)
    grid, series = image.grid, generate_uid()
    for z, values in enumerate(np.rint(image.array * scale).clip(0).astype(np.uint16)):
        dataset = _dataset(MRImageStorage, Modality="MR", ImageType=["ORIGINAL", "PRIMARY", "M"])
        dataset.update({"SeriesInstanceUID": series, "SeriesNumber": number, "InstanceNumber": z})
        dataset.update({"SeriesDescription": description, **attributes})
        dataset.ImagePositionPatient = grid.positions((z, 0, 0)).round(5).tolist()
        dataset.ImageOrientationPatient = grid.directions[:0:-1].round(8).ravel().tolist()
        dataset.PixelSpacing = grid.voxel_size_mm[1:].round(6).tolist()
        if vectors:
            block = dataset.private_block(0x29, "SIEMENS CSA HEADER", create=True)
            block.add_new(0x20, "OB", csa(**vectors))
        dataset.set_pixel_data(values, "MONOCHROME2", 16)
        dataset.save_as(folder / f"MR.{number:04}.{z:04}.IMA", enforce_file_format=True)
    return folder


def write_mu_map(image, folder, number=4, description="Head_MRAC_PET_UMAP", **others):
    others.setdefault("ImageType", ["DERIVED", "PRIMARY", "MRPET_UMAP3D"])
    return write_series(image, folder, number, description, 1e4, **others)


def write_hardware(path, values, origin, voxel_mm, offset_mm=None):
    """`values` is (z, y, x), and the others are (x, y, z)."""
    keys = {"!INTERFILE": "", "!name of data file": path.name}
    for axis in range(3):
        keys[f"matrix size[{axis + 1}]"] = values.shape[2 - axis]
        keys[f"scale factor (mm/pixel) [{axis + 1}]"] = voxel_mm[axis]
        keys[f"$umap origin (pixels) [{axis + 1}]"] = origin[axis]
        keys |= {f"$origin offset (mm) [{axis + 1}]": offset_mm[axis]} if offset_mm else {}
    path.write_bytes(values.astype("<f4").tobytes())
    header = path.with_name(path.name + ".hdr")
    header.write_text("".join(f"{key}:={value}\n" for key, value in keys.items()))
    return header


DOSE = {"tracer activity at time of injection (Bq)": "2e+008", "radiopharmaceutical": "FDG"}
QUICK = {"max_ring_difference": 5, "view_mashing": 12, "bins": 60, "voxel_size_mm": 8}
"""Keys of a PET channel under which an exam takes seconds."""


def water(grid, radius_mm=30):
    inside = np.linalg.norm(grid.positions()[..., :2], axis=-1) < radius_mm
    return petmr.Image(0.096 * inside, grid)


def write_exam(folder, form="bf", changes=None, **patient):
    """A rod of water on the axis: its list mode of 10 s with singles, norm, μ-map and T1."""
    rng, count = np.random.default_rng(0), 60_000
    (scratch := folder / ".unpacked").mkdir(parents=True, exist_ok=True)
    bins = np.r_[rng.normal(172, 6, count), rng.uniform(0, 344, count // 2)].astype(int)
    places = mmr.address(rng.integers(0, 64, len(bins)), rng.integers(0, 252, len(bins)), bins)
    places[: -count // 4] += mmr.PROMPT
    words = np.r_[mmr.TIME, mmr.singles_words(40_000), places, mmr.TIME + 9999]
    header = mmr.write_list_mode(scratch, words, DOSE | (changes or {}))
    pack(header, folder / "raw/scan.dcm", form, **patient)
    pack(write_norm(scratch, "2020:01:01"), folder / "raw/norm.dcm", "inside", **STRANGER)
    write_mu_map(water(petmr.Grid.centred((28, 16, 16), (10, 6, 6))), folder / "umap", **patient)
    anatomy = water(petmr.Grid.centred((40, 32, 32), (4, 3, 3)))
    write_series(anatomy, folder / "t1", 7, "t1_mprage_Quincey", 5000, **patient)
    return folder


def write_norm(folder, date):
    moment = {"%study date (yyyy:mm:dd)": date, "%study time (hh:mm:ss GMT+00:00)": "07:00:00"}
    return mmr.write_norm(folder, seed=None, calibrated=True, changes=moment)
