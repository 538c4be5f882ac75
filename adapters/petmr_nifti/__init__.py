"""NIfTI images."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_readers() -> list[Plugin]:
    return [Plugin("nifti", "petmr_nifti.files:NiftiReader", "NIfTI images (.nii, .nii.gz)")]


@hookimpl
def petmr_writers() -> list[Plugin]:
    return [Plugin("nifti", "petmr_nifti.files:NiftiWriter", "NIfTI images (.nii, .nii.gz)")]
