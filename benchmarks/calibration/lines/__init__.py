"""The analyses to calibrate. Each module here has `LINES`, a list of `Line`."""
