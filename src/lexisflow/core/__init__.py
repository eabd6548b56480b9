"""What every layer shares: errors, constants of time, frames, results and safe writing."""
