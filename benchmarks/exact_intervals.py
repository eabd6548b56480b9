"""The exact intervals for a risk ratio, beside R's PF.

PF is not run: its times are recorded ones, of version 9.6.10. The limits are the reference cases'.
"""

import math
from functools import partial

from harness import best_of, show

from lexisflow import ratios

PEER = "PF (recorded, not run here)"
#: The table, the method, PF's seconds, and the limits to agree with.
RECORDED = [
    ((20, 100, 45, 100), "exact_tosst", 6.0, (0.2749, 0.6864)),
    ((20, 100, 45, 100), "exact_otsst", 9.5, (0.2814, 0.6882)),
    ((40, 250, 90, 250), "exact_tosst", 28.0, (0.3161, 0.6130)),
    ((40, 250, 90, 250), "exact_otsst", 28.0, (0.3189, 0.6151)),
]


def main() -> None:
    for table, method, peer_seconds, limits in RECORDED:
        seconds, found = best_of(partial(ratios.risk_ratio, table, method=method))
        for ours, theirs in zip((found.lower, found.upper), limits, strict=True):
            if not math.isclose(ours, theirs, rel_tol=2e-3):
                raise SystemExit(f"{method} on {table} gives the limit {ours}, not {theirs}.")
        show(f"{method}, {table[1]} a group", PEER, peer_seconds, seconds, target=50)
    print("\nPF was not run here. Its times are recorded ones, so the ratios are not from one run.")
    for size in (1_000, 50_000):
        table = (size // 5, size, size * 9 // 20, size)
        for method in ("exact_tosst", "exact_otsst"):
            seconds, _ = best_of(partial(ratios.risk_ratio, table, method=method))
            print(f"{method}, {size:,} a group: {seconds:.3g} s (the target is under 60 s)")


if __name__ == "__main__":
    main()
