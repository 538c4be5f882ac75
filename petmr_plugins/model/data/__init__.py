"""Raw data as files hold it: sinograms and k-space, with their geometry and timing."""
