"""The workflow: its plan, the steps that its rules call, and a module per analysis type."""
