"""The kernels that link, cut, expose and tabulate follow-up."""
