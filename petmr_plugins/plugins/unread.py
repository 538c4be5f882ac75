"""Files that users bring and that no built-in reader takes, each with the way to convert it."""

import re
from pathlib import Path

_CURES = {  # by how the file begins
    rb"\x89HDF": (
        "is HDF5, under a name that no installed reader takes. ISMRMRD must end in .h5. "
        "GE's raw PET (RDF) must first become a sinogram, through STIR's lm_to_projdata."
    ),
    rb"NRRD000|ObjectType *=|NDims *=": (
        "is a NRRD or MetaImage file, which no installed reader takes. Save it as NIfTI, as by "
        "SimpleITK's ReadImage and WriteImage, or have STIR write Interfile."
    ),
    rb"MATRIX7": (
        "is an ECAT 7 file, which no installed reader takes. Give it Interfile headers, with "
        "STIR's ifheaders_for_ecat7."
    ),
    rb"root\0|\s*ROOT header|\w+ CListModeData|\s*CListModeData": (
        "is list mode of GATE or SAFIR, which no installed reader takes. Make a sinogram of it, "
        "with STIR's lm_to_projdata."
    ),
    rb"\s*Multi\s*:=": "is STIR's list of several data sets. Name one of the files that it lists.",
    rb"\W*INTERFILE": (
        "is an Interfile header, under a name that no installed reader takes. End it in .hs, .hv "
        "or .hdr. In place of an .ahv file, which lacks the geometry, name STIR's .hv."
    ),
}


def way_to_convert(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        opening = file.read(256)
    return next((cure for start, cure in _CURES.items() if re.match(start, opening, re.I)), None)
