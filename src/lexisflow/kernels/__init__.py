"""numba kernels: arrays in, arrays out. Callers validate and label.

A kernel calls only kernels of its own file, because compiled code is cached by that file's hash.
Data that vary in length by person come with `bounds`: person p owns `bounds[p]:bounds[p + 1]`.
"""
