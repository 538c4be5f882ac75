"""Small DICOM series as scanners write them, made without the product."""

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

HALF_LIFE_S, DOSE_BQ, WEIGHT_KG = 6586.2, 280e6, 64
SLICES = 4


def item(**attributes):
    dataset = Dataset()
    dataset.update({key: value for key, value in attributes.items() if value is not None})
    return dataset


def tracer(**changes):
    stated = {
        "RadionuclideTotalDose": DOSE_BQ,
        "RadionuclideHalfLife": HALF_LIFE_S,
        "RadiopharmaceuticalStartTime": "080000",
        "RadiopharmaceuticalStartDateTime": "20210304080000",
    }
    return item(**stated | changes)


def _common(modality):
    return {
        "Modality": modality,
        "PatientID": "P5",
        "PatientWeight": WEIGHT_KG,
        "PatientSize": 1.68,
        "PatientSex": "F",
        "StudyInstanceUID": "2.25.1",
        "FrameOfReferenceUID": "2.25.2",
        "SeriesInstanceUID": f"2.25.3{len(modality.strip('P'))}",
        "SeriesNumber": 1,
        "SeriesDate": "20210304",
        "SeriesTime": "090000",
    } | ({"RadiopharmaceuticalInformationSequence": [tracer()]} if modality == "PT" else {})


def save(dataset, path, stored, syntax=uid.ExplicitVRLittleEndian):
    path.parent.mkdir(exist_ok=True)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.set_pixel_data(np.asarray(stored, np.uint16), "MONOCHROME2", 16)
    dataset.save_as(path, enforce_file_format=True)


def write_classic(folder, values, modality="PT", *, private=(), implicit=False, name="", **changes):
    """Uniform slices. A tuple has a value for each slice, and None leaves an attribute out.
    `private` has (group, creator, offset, type, value)."""
    for z, value in enumerate(np.broadcast_to(values, SLICES)):
        stated = _common(modality) | {
            "SOPClassUID": uid.MRImageStorage,
            "ImagePositionPatient": [0, 0, 3 * z],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": [2, 2],
            "AcquisitionDate": "20210304",
            "AcquisitionTime": "090000",
            "RescaleSlope": f"{value / 1000:.9g}",
        }
        if modality == "PT":
            stated |= {"SOPClassUID": uid.PositronEmissionTomographyImageStorage, "Units": "BQML"}
            stated |= {"DecayCorrection": "START", "ActualFrameDuration": 600_000}
        own = {key: each[z] if isinstance(each, tuple) else each for key, each in changes.items()}
        dataset = item(**stated | own)
        for group, creator, offset, kind, content in private:
            content = content[z] if isinstance(content, tuple) else content
            if creator:  # not in the first block, which is another maker's
                dataset.private_block(group, "OTHER", create=True)
                dataset.private_block(group, creator, create=True).add_new(offset, kind, content)
            else:
                dataset.add_new((group, 0x1000 + offset), kind, content)
        syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
        save(dataset, folder / f"{name}{z}.dcm", np.full((2, 3), 1000), syntax)
    return folder


def mapping(code, value):
    """Which turns the stored values into `value`."""
    unit = item(**{"CodeValue" if len(code) <= 16 else "LongCodeValue": code})
    return item(
        RealWorldValueSlope=value / 1000,
        RealWorldValueIntercept=0.0,
        MeasurementUnitsCodeSequence=[unit],
    )


def write_enhanced(folder, frames, modality="PT", *, places=range(SLICES), stored=1000, **changes):
    """`frames` has the functional groups of each."""
    stated = _common(modality) | {"SOPClassUID": uid.EnhancedMRImageStorage}
    if modality == "PT":
        stated |= {
            "SOPClassUID": uid.EnhancedPETImageStorage,
            "DecayCorrected": "YES",
            "AttenuationCorrected": "YES",
            "ScatterCorrected": "NO",
            "DecayCorrectionDateTime": "20210304090000",
            "AcquisitionDateTime": "20210304090000",
            "AcquisitionDuration": 600,
            "SeriesTime": "101500",
            "RadiopharmaceuticalInformationSequence": [
                tracer(RadionuclideTotalDose=DOSE_BQ / 1e6, RadiopharmaceuticalStartTime=None)
            ],
        }
    dataset = item(**stated | changes)
    dataset.SharedFunctionalGroupsSequence = [
        item(
            PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
            PixelMeasuresSequence=[item(PixelSpacing=[2, 2])],
        )
    ]
    dataset.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 3 * z])], **groups)
        for z, groups in zip(places, frames, strict=True)
    ]
    save(dataset, folder / "all.dcm", np.ones((len(frames), 2, 3)) * np.reshape(stored, (-1, 1, 1)))
    return folder
