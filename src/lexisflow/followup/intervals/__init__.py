"""Follow-up as arrays: cuts, splits, exposure, the calendar and tables. Studies share these."""
