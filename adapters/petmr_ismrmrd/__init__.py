"""MR raw data as a table of readouts: ISMRMRD (Inati et al., Magn. Reson. Med. 77, 411, 2017),
and Siemens twix and fastMRI files, which are turned into its table as they are read."""

from petmr_plugins import Plugin, hookimpl

_SUMMARY = "ISMRMRD raw data (.h5, .mrd)"


@hookimpl
def petmr_readers() -> list[Plugin]:
    return [
        Plugin("ismrmrd", "petmr_ismrmrd.reader:IsmrmrdReader", _SUMMARY),
        Plugin("fastmri", "petmr_ismrmrd.fastmri:FastMriReader", "fastMRI k-space (.h5)"),
        Plugin("twix", "petmr_ismrmrd.twix:TwixReader", "Siemens raw data (.dat)"),
    ]


@hookimpl
def petmr_writers() -> list[Plugin]:
    return [Plugin("ismrmrd", "petmr_ismrmrd.writer:IsmrmrdWriter", _SUMMARY)]
