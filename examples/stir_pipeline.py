"""A STIR script that gains a joint reconstruction with MR, over its own projectors.

Run it in the ``study`` folder that ``petmr demo`` writes. Our lines are marked "petmr".
"""

import stir

import petmr_plugins as petmr  # petmr
import petmr_stir  # petmr

stir.Verbosity.set(0)

prompts = stir.ProjDataInMemory(stir.ProjData.read_from_file("prompts.hs"))
background = stir.ProjDataInMemory(stir.ProjData.read_from_file("background.hs"))
mu_map = stir.FloatVoxelsOnCartesianGrid.read_from_file("mu_map.hv")
target = mu_map.get_empty_copy()
target.fill(1.0)

matrix = stir.ProjMatrixByBinUsingRayTracing()
matrix.set_num_tangential_LORs(2)
projectors = stir.ProjectorByBinPairUsingProjMatrixByBin(matrix)

# Attenuation correction factors, which STIR's objective function also applies to the background
factors = stir.ProjDataInMemory(prompts)
factors.fill(1.0)
tracer = stir.ForwardProjectorByBinUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
attenuation = stir.BinNormalisationFromAttenuationImage(mu_map, tracer)
attenuation.set_up(prompts.get_exam_info(), prompts.get_proj_data_info())
attenuation.apply(factors, tracer.get_symmetries_used().clone())
normalisation = stir.BinNormalisationFromProjData(factors)
additive = background * factors

# OSEM
objective = stir.PoissonLogLikelihoodWithLinearModelForMeanAndProjData3DFloat()
objective.set_input_data(prompts)
objective.set_projector_pair_sptr(projectors)
objective.set_normalisation_sptr(normalisation)
objective.set_additive_proj_data_sptr(additive)
recon = stir.OSMAPOSLReconstruction3DFloat()
recon.set_objective_function(objective)
recon.set_num_subsets(2)
recon.set_num_subiterations(20)
recon.set_disable_output(True)
recon.set_up(target)
recon.reconstruct(target)
target.write_to_file("osem.hv")

# The same model, reconstructed jointly with MR
pet = petmr_stir.channel_from_stir(  # petmr
    prompts, projectors, target, normalisation=normalisation, additive=additive
)
study = petmr.Study({"pet": pet, "t1": petmr.mr_channel(petmr.read("t1.h5"))})  # petmr
result = petmr.reconstruct(study)  # petmr
petmr_stir.to_stir(result["pet"]).write_to_file("joint.hv")  # petmr
