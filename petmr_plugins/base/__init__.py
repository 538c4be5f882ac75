"""What knows nothing of imaging: errors, settings, files, threads and arrays."""
