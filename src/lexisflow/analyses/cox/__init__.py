"""`type: cox`."""
