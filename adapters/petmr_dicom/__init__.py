"""DICOM image series, through pydicom."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_readers() -> list[Plugin]:
    return [Plugin("dicom", "petmr_dicom.reader:DicomReader", "DICOM series (a folder, .dcm)")]


@hookimpl
def petmr_writers() -> list[Plugin]:
    return [Plugin("dicom", "petmr_dicom.writer:DicomWriter", "DICOM PET and MR series (a folder)")]
