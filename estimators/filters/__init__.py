"""The filters of the papers, composed from a shared state-space model and shared updates."""
