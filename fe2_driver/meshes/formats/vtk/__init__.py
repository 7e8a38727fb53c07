"""The readers of VTK's XML and legacy files."""
