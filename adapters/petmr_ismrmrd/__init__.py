"""MR raw data in the ISMRMRD format (Inati et al., Magn. Reson. Med. 77, 411, 2017)."""

from petmr_plugins import Plugin, hookimpl

_SUMMARY = "ISMRMRD raw data (.h5, .mrd)"


@hookimpl
def petmr_readers() -> list[Plugin]:
    return [Plugin("ismrmrd", "petmr_ismrmrd.reader:IsmrmrdReader", _SUMMARY)]


@hookimpl
def petmr_writers() -> list[Plugin]:
    return [Plugin("ismrmrd", "petmr_ismrmrd.writer:IsmrmrdWriter", _SUMMARY)]
