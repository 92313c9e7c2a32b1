"""Many fits at once: simulation, calibration, planning and batches."""
