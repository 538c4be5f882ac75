"""A SIRF script that gains our projector, our prior and a joint reconstruction.

Run it in the ``study`` folder that ``petmr demo`` writes. Our lines are marked "petmr".
"""

import sirf.STIR as pet

import petmr_plugins as petmr  # petmr
import petmr_sirf  # petmr

pet.set_verbosity(0)
pet.AcquisitionData.set_storage_scheme("memory")

prompts = pet.AcquisitionData("prompts.hs")
mu_map = pet.ImageData("mu_map.hv")
initial = mu_map.get_uniform_copy(1)

ray_tracer = pet.AcquisitionModelUsingRayTracingMatrix()
ray_tracer.set_up(prompts, mu_map)
attenuation = pet.AcquisitionSensitivityModel(mu_map, ray_tracer)
psf = pet.SeparableGaussianImageFilter()
psf.set_fwhms((4.5, 4.5, 4.5))

acq_model = petmr_sirf.NativeAcquisitionModel()  # petmr: was AcquisitionModelUsingRayTracingMatrix
acq_model.set_acquisition_sensitivity(attenuation)
acq_model.set_background_term(pet.AcquisitionData("background.hs"))
acq_model.set_image_data_processor(psf)
acq_model.set_up(prompts, initial)
sensitivity = acq_model.backward(prompts.get_uniform_copy(1)).maximum(1e-6)

# MLEM
image = initial.clone()
for _ in range(40):
    image *= acq_model.backward(prompts / acq_model.forward(image)) / sensitivity
image.write("mlem.hv")

# A joint reconstruction with MR. Any of SIRF's own acquisition models serves here too.
channels = {  # petmr
    "pet": petmr_sirf.channel_from_sirf(acq_model, prompts),
    "t1": petmr.mr_channel(petmr.read("t1.h5")),
}
study = petmr.Study(channels)  # petmr
result = petmr.reconstruct(study)  # petmr
petmr_sirf.to_sirf(result["pet"]).write("joint.hv")  # petmr

# One-step-late MAP-EM, with a prior that the MR image guides
prior = petmr_sirf.SirfPrior("mutual-quadratic", study, images=result)  # petmr: was QuadraticPrior
prior.set_penalisation_factor(0.5)
prior.set_up(image)
for _ in range(40):
    denominator = (sensitivity + prior.gradient(image)).maximum(sensitivity / 2)
    image *= acq_model.backward(prompts / acq_model.forward(image)) / denominator
image.write("guided.hv")
