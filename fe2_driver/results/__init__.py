"""Results as arrays, and as files: ParaView, HDF5, CSV and pictures."""
