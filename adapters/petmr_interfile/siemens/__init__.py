"""Raw data of the Siemens mMR: list mode, sinograms and the norm. The layouts are as STIR reads."""
