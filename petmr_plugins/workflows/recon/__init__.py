"""``petmr recon``: from a study file to a result folder."""
