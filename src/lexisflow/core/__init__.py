"""What every layer shares: errors, notes, options, frames, results, time and safe writing."""
