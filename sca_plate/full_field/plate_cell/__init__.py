"""The cell as a periodic plate of pixels, solved by FFT."""
