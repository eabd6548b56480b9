"""The International Cancer Survival Standards: weights by the lowest age of each band at entry.

They are those of Corazziari, Quinn and Capocaccia (Eur J Cancer 2004;40:2307).
"""

SURVIVAL_STANDARDS: dict[str, dict[float, float]] = {
    "icss1": {15: 7, 45: 12, 55: 23, 65: 29, 75: 29},
    "icss2": {15: 28, 45: 17, 55: 21, 65: 20, 75: 14},
    "icss3": {15: 60, 45: 10, 55: 10, 65: 10, 75: 10},
}
