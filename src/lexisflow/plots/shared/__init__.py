"""What figures share: their look, axes and panels, and how they are saved."""
