"""numba kernels: arrays in, arrays out. Callers validate and label.

Data that vary in length by person come with `bounds`: person p owns `bounds[p]:bounds[p + 1]`.
"""
